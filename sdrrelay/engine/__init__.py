"""Segments, planners and policies: the mathematics of relaying, without any input or output.

This package adapts Ruan and Lau, "Decentralized Dynamic Hop Selection and Power Control in
Cognitive Multi-hop Relay Systems" (arXiv:1007.4955), to radios. Its docstrings call that "the
paper", and cite its equations and algorithms by number. `sdrrelay.paper.ideal` computes the paper's
own model. To write a policy, read `policy`. To follow the paper, read the modules in this order:

    segments       continuous segments, equation (2)
    frames         the time and the success of a frame, in place of equation (4)
    actions        the power rule, in place of equation (25)
    recursion      the backward recursion, equations (23) and (24)
    master         the master problem, equations (16) and (17)
    levels         each segment's power level, from the master problem's prices
    paper_planner  the offline half of Algorithm 1, joined to the master problem
    paper          the online half of Algorithm 1
    budget         feedback that holds the power constraint, equation (10), during a run

Three terms recur; docs/glossary.md defines the others. A link's *base SNR* is its SNR at a transmit
gain of 0 dB, and plays the part of the paper's G. The *transmit gain* is the radio's setting, and
plays the part of P. In dB, the two add up to the received SNR. The *power level* trades energy for
speed, and `budget` relates it to the paper's λ.

A docstring that begins with brackets, such as "[level, bin]", names the axes of an array. `level`
is an index into `actions.LEVELS_DB`. `bin` is an index into `frames.GRID_DB`, and stands for a base
SNR unless the docstring says otherwise.

A figure quoted "on the demo" is a mean over seeds 1 to 3 of `configs/demo.yaml`, simulated on the
`link` backend for 100 s at a budget of -35 dBm, with only the constant in question changed.
"""
