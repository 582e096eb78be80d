"""The keys of a scenario file, one module per concern, and their checks."""
