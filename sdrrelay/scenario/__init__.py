"""The schema of a scenario file: its keys, their limits, and the checks between them.

The docstrings of the sections and their keys become docs/scenario.md, so they are written for
users. Run `python docs/generate_scenario.py` after changing one.
"""
