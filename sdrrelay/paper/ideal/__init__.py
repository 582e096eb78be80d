"""The ideal model of Ruan and Lau (arXiv:1007.4955), and every policy's throughput in it.

Noise power is 1, links fade independently and carry Shannon's rate, and segments do not interfere.
Inside this package rates are in nats; `throughput` reports bits. Equations and algorithms are cited
by their numbers in the paper. To follow it, read the modules in this order:

    model      the route, its segments and the budget: equations (1), (2) and (10)
    fading     the expectation over the fades
    recursion  the subproblem: equations (20) to (25)
    master     the master problem: equations (16) and (17)
    literal    Algorithms 1 and 2 step by step, as a check on the two above
    baselines  the four baselines of Section V
    optimal    the exact optimum of the subproblem: equations (18) and (19)
    buffered   relays with queues, which the paper does not have

Where a constant's docstring quotes a change in throughput, that is the largest change for
`configs/model.yaml` at budgets of 0, 10, 20 and 30 dB.
"""
