"""Virtual Plutos: servers that libiio cannot tell from the device, joined by the simulated air."""
