"""The steps from a YAML file to a checked model: read, override, convert, explain."""
