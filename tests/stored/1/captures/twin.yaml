# Written by a survey: its links, activity and timing, to be played on `link`.
format_version: 1
name: captures-twin
notes: The twin of a survey on backend sim at 2026-12-25T06:09:55+00:00.
seed: 1
duration_s: 0.021
radio:
  backend: link
  center_frequency_hz: 915000000.0
  sample_rate_hz: 2000000.0
  max_tx_gain_db: -10.0
  power_at_0db_gain_dbm: 0.0
  noise_figure_db: 3.0
  rx_gain_db: null
  permitted_band_hz: null
  latency:
    start_s: 0.0002
    jitter_s: 0.0001
    arm_s: 0.0
    stop_s: 0.0
    transfer_s_per_sample: 0.0
  impairments:
    crystal_error_ppm: 25.0
    dc_offset_dbfs: -50.0
    image_rejection_db: 50.0
    carrier_leakage_dbc: -50.0
    phase_noise_deg: 0.3
    tx_level_spread_db: 0.0
    rx_gain_spread_db: 0.0
    noise_figure_spread_db: 0.0
  pluto:
    timeout_s: 2.0
    guard_s: 0.001
channel:
  path_loss_exponent: 3.0
  loss_at_1m_db: 31.7
  links:
    file: links.csv
    tx_power_dbm: null
    noise_dbm: null
    quantity: null
    channel: null
    mirror: false
    missing_loss_db: null
    repeats: distribution
    hold_s: null
    start_s: 0.0
    speed: 1.0
    repeat_s: 0.5
  fading:
    model: none
    coherence_time_s: 0.076
    k_factor_db: 6.0
  echoes: []
  changes: []
nodes:
- name: source
  position_m: null
  uri: null
  serial: null
- name: relay
  position_m: null
  uri: null
  serial: null
- name: destination
  position_m: null
  uri: null
  serial: null
primary_users: []
overlay:
  enabled: false
  headroom_db: 6.0
sensing:
  period_s: 0.02
  min_snr_db: -3.0
  detection_probability: 0.99
  false_alarm_probability: 0.01
  noise_uncertainty_db: 0.5
  floor_tolerance_db: 6.0
  carrier_tolerance_ppm: 50.0
  max_leak_db: 40.0
  hold_off_s: 0.0
  fusion_neighbours: 0
survey:
  duration_s: 0.5
  rounds: 12
  prediction_s: 0.0
policy:
  name: paper
  power_budget_dbm: -25.0
  csi: forward
  replan: true
schedule:
  reuse: guarded
  queue_packets: 4
  reserve_packets: 8
  token_pass_s: 5.0e-05
  radio_timeout_s: 30.0
traffic:
  packet_bytes: 60
  file: null
recording:
  captures: none
  max_bytes: 100000000
expect: {}
