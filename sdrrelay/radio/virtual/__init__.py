"""Virtual Plutos: emulated radios that libiio opens like real ones, joined by the simulated air.

`server` and `conversation` speak the protocol of iiod, the daemon that runs on a Pluto. `device`
and `chip` model the radio behind it. In this package, "the driver" is the Pluto's kernel driver.
"""
