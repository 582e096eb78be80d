"""Nodes, queues, acknowledgements and the scheduler, on any backend."""
