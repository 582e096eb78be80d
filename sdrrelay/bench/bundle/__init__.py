"""`doctor --bundle`: one file that shows a bench to someone who is not at it."""
