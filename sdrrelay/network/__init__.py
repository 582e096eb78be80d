"""The nodes, the coordinator and the messages between them, on any backend."""
