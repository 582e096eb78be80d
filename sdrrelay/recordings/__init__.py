"""Reads IQ recordings, finds the bursts in them, and saves and decodes a run's captures.

`opening.py` opens a file of any supported format, and `sense.py` finds its bursts. A *capture* is a
run of samples that were recorded without a break, and a *join* is the sample at which the next
capture of the same file begins.
"""
