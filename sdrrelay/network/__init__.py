"""The nodes, the coordinator and the messages between them. The same code runs on every backend.

`node.machine` explains the protocol, and `messages` lists its messages. The modules of this folder
are those that both the nodes and the coordinator use.
"""
