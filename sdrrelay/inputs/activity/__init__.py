"""Measurements of when a band was in use, which a primary user can replay."""
