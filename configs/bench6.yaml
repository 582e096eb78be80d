# Six Plutos in a row. Read hardware/README.md before you connect anything.
# Rehearse first: sdrrelay emulate configs/bench6.yaml --write rehearsal.yaml
name: bench6
duration_s: 60

radio:
  backend: pluto
  center_frequency_hz: 915e6
  permitted_band_hz: [902e6, 928e6]   # an ISM band in the Americas only: state your own
  # Each radio streams 8 MB/s at this rate, so three to a USB bus is comfortable. The radios of a
  # bus that cannot carry them all are read on demand, which is slower.
  sample_rate_hz: 2e6
  max_tx_gain_db: -22                 # bursts of about -30 dBm; raise it only as the links need

# Replace each serial with one from `sdrrelay radios`. Positions matter to a rehearsal only.
nodes:
  - {name: source, serial: SERIAL-OF-SOURCE, position_m: [0, 0]}
  - {name: relay1, serial: SERIAL-OF-RELAY1, position_m: [10, 0]}
  - {name: relay2, serial: SERIAL-OF-RELAY2, position_m: [20, 0]}
  - {name: relay3, serial: SERIAL-OF-RELAY3, position_m: [30, 0]}
  - {name: relay4, serial: SERIAL-OF-RELAY4, position_m: [40, 0]}
  - {name: destination, serial: SERIAL-OF-DESTINATION, position_m: [50, 0]}

channel:                              # for a rehearsal; nothing fades on a bench
  fading: {model: none}

sensing:
  period_s: 0.25                      # several frames fit, even where USB is slow

survey:
  duration_s: 20

policy:
  power_budget_dbm: -40               # nominal until the radios are calibrated
