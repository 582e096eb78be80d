"""Predicts a run's throughput from its survey, with a 95% interval."""
