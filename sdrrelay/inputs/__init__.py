"""Reads the files that users supply, and explains what is wrong with them.

These are YAML documents (`documents.py`), tables of measured links (`links/`), measured band
activity (`activity/`) and traffic traces (`trace.py`).
"""
