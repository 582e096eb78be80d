"""The warnings of a run, such as why nothing was delivered or why primary users were harmed."""
