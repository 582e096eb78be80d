"""Reads users' tables of measured links. `reader.py` is the entry point, and lists the steps."""
