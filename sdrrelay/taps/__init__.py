"""Taps, where applications' packets enter and leave a tunnel: TUN devices and UDP ports."""
