"""The driver for ADALM-Pluto radios, built on pyadi-iio and libiio.

`radio` implements the Radio interface on the event loop. It passes blocking calls to `session`,
which reconnects after failures, and which uses one `device` for each connection. `watchdog` mutes
the radio if the process dies. Importing this package needs neither library.
"""
