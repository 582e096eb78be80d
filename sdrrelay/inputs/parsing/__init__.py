"""The steps from a YAML file to a checked model.

`reader` parses the text to a `tree`, and `overrides` applies `--set` to it. `convert` turns the
tree into Python values for pydantic to validate, and `explain` rewords pydantic's errors.
"""
