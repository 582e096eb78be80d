# An invented office floor: three rooms along a corridor, and a primary user in the middle room.
name: indoor
seed: 1                        # also fixes the shadowing
duration_s: 20

radio:
  backend: link                # sim | link | pluto
  center_frequency_hz: 915e6
  sample_rate_hz: 2e6
  max_tx_gain_db: -10

nodes:
  - {name: office, position_m: [2, 7]}
  - {name: corridor1, position_m: [9, 1]}
  - {name: corridor2, position_m: [18, 1]}
  - {name: corridor3, position_m: [27, 1]}
  - {name: lab, position_m: [34, 7]}

channel:
  path_loss_exponent: 2.5      # lower than the demo's, because the walls' losses are added to it
  loss_at_1m_db: 31.7
  shadowing_db: 4
  walls:
    - {from_m: [0, 2], to_m: [36, 2], loss_db: 6}      # between the corridor and the rooms
    - {from_m: [12, 2], to_m: [12, 9], loss_db: 15}    # between the rooms
    - {from_m: [24, 2], to_m: [24, 9], loss_db: 15}
  fading: {model: rician, k_factor_db: 6, coherence_time_s: 0.5}

primary_users:
  - name: microphone
    position_m: [18, 5]
    power_dbm: -48
    activity: replay
    replay:
      file: synthetic-sweeps.csv   # put your own rtl_power or hackrf_sweep file here
      start_s: 0.05                # otherwise the user would always come on just as the nodes sense

survey:
  duration_s: 60               # long enough to see the whole replayed file once

policy:
  name: paper
  power_budget_dbm: -25
