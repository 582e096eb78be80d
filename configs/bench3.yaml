# Three Plutos in a row. Read hardware/README.md before you connect anything.
# Rehearse first: sdrrelay emulate configs/bench3.yaml --write rehearsal.yaml
name: bench3
duration_s: 60

radio:
  backend: pluto
  center_frequency_hz: 915e6
  permitted_band_hz: [902e6, 928e6]   # an ISM band in the Americas only: state your own
  sample_rate_hz: 2e6                 # each radio streams 8 MB/s, so these three can share a USB bus
  max_tx_gain_db: -22                 # bursts of about -30 dBm; raise it only as the links need

# Replace each serial with one from `sdrrelay radios`. Positions matter to a rehearsal only.
nodes:
  - {name: source, serial: SERIAL-OF-SOURCE, position_m: [0, 0]}
  - {name: relay, serial: SERIAL-OF-RELAY, position_m: [10, 0]}
  - {name: destination, serial: SERIAL-OF-DESTINATION, position_m: [20, 0]}

channel:                              # for a rehearsal; nothing fades on a bench
  fading: {model: none}

sensing:
  period_s: 0.25                      # several frames fit, even where USB is slow

survey:
  duration_s: 10

policy:
  power_budget_dbm: -40               # nominal until the radios are calibrated
