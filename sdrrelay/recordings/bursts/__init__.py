"""Finds the bursts in a whole recording, with no prior knowledge of its noise."""
