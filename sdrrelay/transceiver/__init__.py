"""Frames in and out: sense, probe, send and receive."""
