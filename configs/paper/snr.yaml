# Throughput against transmit SNR, for `sdrrelay reproduce`.
plot: snr
seed: 1
layouts: 20                 # results are averaged over this many random placings of the relays
nodes: 6
length: 5                   # the distance from source to destination
path_loss_exponent: 2
busy_probability: 0.15
budget_db: [-10, -5, 0, 5, 10, 15, 20, 25, 30, 35, 40]
policies: [buffered, paper, direct-reuse, per-node-reuse, per-node, direct]
