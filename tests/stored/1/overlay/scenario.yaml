format_version: 1
name: plutos
notes: ''
seed: 1
duration_s: 1.2
radio:
  backend: pluto
  center_frequency_hz: 915000000.0
  sample_rate_hz: 2000000.0
  max_tx_gain_db: -10.0
  power_at_0db_gain_dbm: 0.0
  noise_figure_db: 3.0
  rx_gain_db: null
  permitted_band_hz: [913977125.0, 916022875.0]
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
  path_loss_exponent: 0.0
  loss_at_1m_db: 75.0
  links: null
  fading:
    model: none
    coherence_time_s: 0.2
    k_factor_db: 6.0
  echoes: []
  changes: []
nodes:
- name: source
  position_m: [0.0, 0.0]
  uri: ip:127.0.0.1:34695
  serial: virtual-1-0-34695
- name: destination
  position_m: [10.0, 0.0]
  uri: ip:127.0.0.1:41595
  serial: virtual-1-1-41595
primary_users:
- name: spare
  position_m: null
  density_per_m2: null
  area_m: null
  heard_by: [source, destination]
  received_dbm: null
  power_dbm: -40.0
  fading: null
  activity: scripted
  busy_probability: 0.15
  mean_on_s: 1.0
  first_on_s: 0.0
  on_s:
  - [0.45, 0.7]
  repeat_s: null
  waveform: noise
  bandwidth_hz: null
  offset_hz: null
  recording: null
  protection_range_m: null
  interference_limit_dbm: null
  uri: ip:127.0.0.1:33131
  serial: null
overlay:
  enabled: true
  headroom_db: 6.0
sensing:
  period_s: 0.5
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
  duration_s: 2.0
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
