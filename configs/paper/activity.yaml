# Throughput against primary-user activity, for `sdrrelay reproduce`.
plot: activity
seed: 1
layouts: 20                 # results are averaged over this many random placings of the relays
nodes: 6
length: 5                   # the distance from source to destination
path_loss_exponent: 3
busy_probability: [0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
budget_db: 30
policies: [buffered, paper, direct-reuse, per-node-reuse, per-node, direct]
