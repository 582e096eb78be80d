# The paper's Algorithms 1 and 2, iteration by iteration, for `sdrrelay reproduce`.
plot: convergence
seed: 1
layouts: 10                 # random places of the relays, averaged
nodes: 6
length: 5                   # from source to destination
path_loss_exponent: 3
busy_probability: 0.15
budget_db: [0, 10, 20, 30]  # a line for each
iterations: 60
draws: 500                  # fades in each Monte Carlo expectation
