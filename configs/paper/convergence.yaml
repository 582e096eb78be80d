# The paper's Algorithms 1 and 2, iteration by iteration, for `sdrrelay reproduce`.
plot: convergence
seed: 1
layouts: 10                 # results are averaged over this many random placings of the relays
nodes: 6
length: 5                   # the distance from source to destination
path_loss_exponent: 3
busy_probability: 0.15
budget_db: [0, 10, 20, 30]  # each value gets a curve
iterations: 60
draws: 500                  # fading samples in each Monte Carlo average
