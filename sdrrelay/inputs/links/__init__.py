"""Measured links: reading long tables, matrices and k7 traces."""
