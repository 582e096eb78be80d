# The paper's policy as a share of the exact optimum, for `sdrrelay reproduce`.
plot: optimality
seed: 1
layouts: 20                 # random places of the relays, averaged
nodes: [3, 4, 6]            # a line for each
length: 5                   # from source to destination
path_loss_exponent: 3
busy_probability: 0.15
budget_db: [0, 5, 10, 15, 20, 25, 30]
