# The paper's policy as a share of the exact optimum, for `sdrrelay reproduce`.
plot: optimality
seed: 1
layouts: 20                 # results are averaged over this many random placings of the relays
nodes: [3, 4, 6]            # each value gets a curve
length: 5                   # the distance from source to destination
path_loss_exponent: 3
busy_probability: 0.15
budget_db: [0, 5, 10, 15, 20, 25, 30]
