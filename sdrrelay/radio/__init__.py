"""Devices that move samples: the Pluto, the simulated radio and the virtual Pluto."""
