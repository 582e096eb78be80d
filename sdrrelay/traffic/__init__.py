"""User packets at the two ends of the chain: their arrivals, queueing, splitting and joining."""
