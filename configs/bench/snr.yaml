# The paper's throughput against transmit SNR: simulated, and measured under an overlay.
# The report adds the ideal model. See docs/overlay.md.
scenario: ../overlay.yaml
set:
  channel.path_loss_exponent: 2
  channel.loss_at_1m_db: 51           # a mean hop loses 71 dB, so -40 dBm gives an SNR of 0 dB
  primary_users.*.power_dbm: -49      # each user is heard only by the node beside it
  primary_users.*.busy_probability: 0.15
sweep:
  radio.backend: [sim, pluto]
  policy.name: [buffered, paper, direct-reuse, per-node-reuse]
  policy.power_budget_dbm: [-50, -40, -30, -20, -10]
repeats: 5
baseline: per-node-reuse
