# The sensing-throughput trade-off on one link: sdrrelay campaign configs/sensing.yaml
scenario: one-link.yaml        # relative to this file
sweep:
  sensing.window_s: [0.002, 0.003, 0.005, 0.007, 0.01, 0.014, 0.02, 0.03]
repeats: 4
