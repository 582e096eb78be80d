"""A node. Start with `machine`, its state machine; each of the other modules is one part of it.

permit, rationing         whether the node may transmit, and its duty cycle
holder, steering, tenure  what it does with the token
turns                     turn-taking between segments
frames, decider           one frame, and the calls to the policy
frame_rows, lateness      a frame's log records, and the time that a broadcast needs
exchange                  one transmission, with its announcement and its answers
inlet, handover, padding  received packets on their way into the queue
lane, queues              the queue of each direction
offered_ends              the source and the destination under offered load
sounding                  the node's part in the survey
"""
