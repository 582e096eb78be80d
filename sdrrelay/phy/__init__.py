"""The physical layer: the modem, its codes, SNR estimation and the sensing detector.

Everything here works on arrays of samples, and knows nothing of radios or clocks. `modem.py` is the
entry point for sending and receiving, and `detector.py` for sensing.
"""
