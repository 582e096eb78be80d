"""The jobs on one scenario: survey, plan, relay, predict and audit. Start at `run.py`."""
