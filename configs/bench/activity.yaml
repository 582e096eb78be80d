# The paper's throughput against primary-user activity: simulated, and measured under an overlay.
# The report adds the ideal model. See docs/overlay.md.
scenario: ../overlay.yaml
set:
  channel.path_loss_exponent: 3
  channel.loss_at_1m_db: 31.7
  policy.power_budget_dbm: -19.3      # gives an SNR of 30 dB over a hop of mean length
sweep:
  radio.backend: [sim, pluto]
  policy.name: [buffered, paper, direct-reuse, per-node-reuse]
  primary_users.*.busy_probability: [0, 0.1, 0.2, 0.3, 0.5, 0.7]
repeats: 5
baseline: per-node-reuse
