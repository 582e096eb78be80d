"""Scenarios, surveys, runs, campaigns, stored results and reports."""
