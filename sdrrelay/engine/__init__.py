"""Segments, planning and policies: pure mathematics."""
