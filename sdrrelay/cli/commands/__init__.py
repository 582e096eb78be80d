"""The commands, each a function that `cli/app.py` registers. Its docstring is its --help."""
