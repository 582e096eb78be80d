# Delay against offered load for three policies: sdrrelay campaign configs/load.yaml
scenario: demo.yaml            # relative to this file
set:
  radio.backend: link
  duration_s: 100
  warmup_s: 10                 # queues start empty, so delays are too low at first
  policy.power_budget_dbm: -35 # the policies differ more at a low budget, and the runs are quicker
  traffic.model: poisson
  survey.prediction_s: 0       # skip each run's prediction, to save time
sweep:
  policy.name: [paper, buffered, overhear]
  traffic.rate_bps: [50e3, 150e3, 250e3, 350e3, 450e3, 600e3]
repeats: 4
