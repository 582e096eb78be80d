"""Campaigns: many runs from one file, in a folder that survives interruptions."""
