"""The coordinator, which does the slow, central work. It takes no part in a frame.

`survey` measures the chain, and `rounds` then runs the relay phase with the help of the other
modules.
"""
