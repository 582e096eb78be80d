"""Reads measurements of when a band was in use, which a simulated primary user can replay.

They come from the power sweeps of rtl_power or hackrf_sweep, or from the output of `sense`.
"""
