"""One run: survey, plan, relay, predict and audit."""
