# Delay against offered load for three policies: sdrrelay campaign configs/load.yaml
scenario: demo.yaml            # relative to this file
set:
  radio.backend: link
  duration_s: 120
  warmup_s: 20                 # queues begin empty, so the start would flatter the delay
  traffic.model: poisson
  survey.prediction_s: 0       # the prediction is for a saturated source, and takes time
sweep:
  policy.name: [paper, buffered, overhear]
  traffic.rate_bps: [100e3, 250e3, 400e3, 550e3, 700e3, 850e3, 1000e3, 1200e3]
repeats: 5
