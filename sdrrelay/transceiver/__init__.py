"""A node's transceiver, which senses the band and sends and receives probes and bursts.

`base` defines the interface. `on_radio` implements it with the modem on any radio, and `link` with
draws from the modem's error tables.
"""
