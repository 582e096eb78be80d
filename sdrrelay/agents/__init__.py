"""Processes that each hold one radio, and the coordinator's way of reaching them."""
