"""Radios, which send and receive IQ samples.

`base` defines the interface. `pluto` implements it on an ADALM-Pluto, and `sim` on the simulated
channel in `air`. `virtual` serves emulated Plutos that the real driver can open.
"""
