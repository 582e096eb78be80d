# Three Plutos in a row. Read "Safety" in docs/on-the-air.md before you connect anything.
# Rehearse on virtual Plutos first: sdrrelay emulate configs/bench3.yaml --write rehearsal.yaml
name: bench3
duration_s: 60

radio:
  backend: pluto
  center_frequency_hz: 915e6
  permitted_band_hz: [902e6, 928e6]   # an ISM band in the Americas only: state your own
  sample_rate_hz: 2e6                 # each radio streams 8 MB/s, so these three can share a USB bus
  max_tx_gain_db: -22                 # bursts of about -30 dBm; raise it only if the links need more

# Replace each serial with one from `sdrrelay radios`. Only a rehearsal uses the positions.
nodes:
  - {name: source, serial: SERIAL-OF-SOURCE, position_m: [0, 0]}
  - {name: relay, serial: SERIAL-OF-RELAY, position_m: [10, 0]}
  - {name: destination, serial: SERIAL-OF-DESTINATION, position_m: [20, 0]}

channel:                              # only a rehearsal uses this; a bench does not fade
  fading: {model: none}

sensing:
  period_s: 0.25                      # long enough for several frames, even over a slow USB link

survey:
  duration_s: 10

policy:
  power_budget_dbm: -40               # dBm are nominal until you run `sdrrelay calibrate`
