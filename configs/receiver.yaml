# The hidden-receiver problem: one link interferes with a primary user's receiver, but cannot sense
# the user's transmitter, which is too far away. docs/protection.md compares the outage with theory.
name: receiver
duration_s: 60
radio: {backend: link, max_tx_gain_db: 0}
nodes:
  - {name: source, position_m: [0, 0]}
  - {name: destination, position_m: [-10, 0]}
channel:
  fading: {model: none}
primary_users:
  - name: tv
    position_m: [110, 0]
    power_dbm: -30
    busy_probability: 1
    receiver:
      position_m: [100, 0]
      min_sinr_db: 6
      noise_dbm: -111
      fading: {model: rayleigh, coherence_time_s: 0.005}
survey: {duration_s: 2, prediction_s: 0}
policy: {name: direct, power_budget_dbm: -12}
