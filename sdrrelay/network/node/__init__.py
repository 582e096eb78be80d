"""A node: its state machine is in `machine`, and each of the other modules is one part of it."""
