# One steady link on a free band, whose nodes must be able to detect a very weak primary user.
# The campaign sensing.yaml uses it to show the trade-off between sensing time and throughput.
name: one-link
duration_s: 100
radio: {backend: link}
nodes:
  - {name: source, position_m: [0, 0]}
  - {name: destination, position_m: [5, 0]}
channel:
  fading: {model: none}
sensing:
  period_s: 0.1
  min_snr_db: -15
  detection_probability: 0.9
  noise_uncertainty_db: 0      # even 0.07 dB would raise the SNR wall above -15 dB
policy:
  name: direct
  power_budget_dbm: -10        # never reached, so time lost to sensing is not made up with more power
survey: {duration_s: 5, prediction_s: 0}
traffic: {packet_bytes: 700}    # short packets fill each sensing period almost to its end
