format_version: 1
name: unfinished
notes: ''
seed: 3
duration_s: 0.05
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
  links: null
  fading:
    model: rayleigh
    coherence_time_s: 0.2
    k_factor_db: 6.0
  echoes: []
  changes: []
nodes:
- name: null
  position_m: [0.0, 0.0]
  uri: null
  serial: null
- name: null
  position_m: [20.0, 0.0]
  uri: null
  serial: null
- name: null
  position_m: [40.0, 0.0]
  uri: null
  serial: null
primary_users:
- name: null
  position_m: [20.0, 1.5]
  density_per_m2: null
  area_m: null
  heard_by: null
  received_dbm: null
  power_dbm: -63.0
  fading: null
  activity: markov
  busy_probability: 0.15
  mean_on_s: 1.0
  first_on_s: 0.0
  on_s: []
  repeat_s: null
  waveform: noise
  bandwidth_hz: null
  offset_hz: null
  recording: null
  protection_range_m: null
  interference_limit_dbm: null
  uri: null
  serial: null
overlay:
  enabled: false
  headroom_db: 6.0
sensing:
  period_s: 0.1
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
  duration_s: 1.0
  rounds: 8
  prediction_s: 0.0
policy:
  name: paper
  power_budget_dbm: -25.0
  csi: forward
  replan: true
schedule:
  reuse: guarded
  queue_packets: 256
  reserve_packets: 8
  token_pass_s: 5.0e-05
  radio_timeout_s: 30.0
traffic:
  packet_bytes: 1458
  file: null
recording:
  captures: none
  max_bytes: 100000000
expect: {}
