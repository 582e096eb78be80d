"""Cognitive multi-hop relaying on ADALM-Pluto radios, real or simulated."""
