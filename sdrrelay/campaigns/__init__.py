"""Campaigns: many runs of one scenario, stored in a folder from which they can be resumed.

A point is one combination of the swept values, and a repeat is one run of a point with its own
seed. A figure is a number in a run's summary, and so a column of `results.csv`. The manifest is the
file in which the folder records its points and settings.
"""
