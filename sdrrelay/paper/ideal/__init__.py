"""The ideal model of Ruan and Lau (arXiv:1007.4955), and every policy's throughput in it.

Noise power is 1, links fade independently and carry Shannon's rate, and segments do not
interfere. Inside this package rates are in nats; `throughput.py` reports bits.
"""
