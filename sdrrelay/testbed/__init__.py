"""Turns a scenario into a backend, radios and primary users."""
