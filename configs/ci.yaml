# A check for continuous integration: sdrrelay campaign configs/ci.yaml --out "$(mktemp -d)"
# If an expectation is missed, the command names it and exits with status 1.
scenario: demo.yaml
set:
  radio.backend: link
  duration_s: 10
  survey: {duration_s: 30, rounds: 100, prediction_s: 0}
  expect.mean_power_dbm.max: -24.7   # checked in every run: the budget of -25 dBm, plus 0.3 dB
sweep:
  policy.name: [paper, direct-reuse]
repeats: 3
baseline: direct-reuse
expect:                              # checked on the mean over the repeats
  - {figure: throughput_bps, where: {policy.name: paper}, min: 100e3}
  - {figure: throughput_bps, versus: direct-reuse, min_ratio: 1}
  - {figure: protection.overlap_share, max: 0.05}   # as a share of the primary users' on-time
  # - {figure: throughput_bps, stored: last-release/results.csv, tolerance: 0.05}
