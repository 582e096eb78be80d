# The demo's path loss, fading and primary users, imposed on six Plutos that share a desk.
# See docs/overlay.md. With `--set radio.backend=sim` the same site is simulated without radios.
name: overlay
duration_s: 60

radio:
  backend: pluto
  center_frequency_hz: 915e6
  permitted_band_hz: [902e6, 928e6]   # an ISM band in the Americas only: state your own
  max_tx_gain_db: -10
  # For `sim` only: delays like a Pluto's. Copy your own from `timing` in a run's survey.json.
  latency: {arm_s: 0.011, start_s: 0.006, jitter_s: 0, transfer_s_per_sample: 6e-7}

overlay:
  enabled: true

# These addresses are those of the virtual Plutos of desk.yaml. For real ones, replace each uri
# with a serial from `sdrrelay radios`. The positions describe the imposed site, not the desk.
nodes:
  - {name: source, uri: "ip:127.0.0.1:30501", position_m: [0, 0]}
  - {name: relay1, uri: "ip:127.0.0.1:30502", position_m: [8, 0]}
  - {name: relay2, uri: "ip:127.0.0.1:30503", position_m: [21, 0]}
  - {name: relay3, uri: "ip:127.0.0.1:30504", position_m: [29, 0]}
  - {name: relay4, uri: "ip:127.0.0.1:30505", position_m: [42, 0]}
  - {name: destination, uri: "ip:127.0.0.1:30506", position_m: [50, 0]}

# A frame takes tens of milliseconds over USB, so the fading and the primary users change five
# times more slowly than in the demo.
channel:
  path_loss_exponent: 3
  loss_at_1m_db: 31.7
  fading: {model: rayleigh, coherence_time_s: 1}

primary_users:
  - {position_m: [0, 1.5], power_dbm: -63, busy_probability: 0.15, mean_on_s: 5}
  - {position_m: [8, 1.5], power_dbm: -63, busy_probability: 0.15, mean_on_s: 5}
  - {position_m: [21, 1.5], power_dbm: -63, busy_probability: 0.15, mean_on_s: 5}
  - {position_m: [29, 1.5], power_dbm: -63, busy_probability: 0.15, mean_on_s: 5}
  - {position_m: [42, 1.5], power_dbm: -63, busy_probability: 0.15, mean_on_s: 5}
  - {position_m: [50, 1.5], power_dbm: -63, busy_probability: 0.15, mean_on_s: 5}

sensing:
  period_s: 0.5

survey:
  duration_s: 60

policy:
  power_budget_dbm: -25

schedule:
  reuse: never                        # segments must take turns on a desk, so simulate them that way
