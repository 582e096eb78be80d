# Six Plutos in a row. Read "Safety" in docs/on-the-air.md before you connect anything.
# Rehearse on virtual Plutos first: sdrrelay emulate configs/bench6.yaml --write rehearsal.yaml
name: bench6
duration_s: 60

radio:
  backend: pluto
  center_frequency_hz: 915e6
  permitted_band_hz: [902e6, 928e6]   # an ISM band in the Americas only: state your own
  # Each radio streams 8 MB/s at this rate, so put about three radios on each USB bus. If a bus
  # cannot carry all of its radios' streams, they are read on demand instead, which is slower.
  sample_rate_hz: 2e6
  max_tx_gain_db: -22                 # bursts of about -30 dBm; raise it only if the links need more

# Replace each serial with one from `sdrrelay radios`. Only a rehearsal uses the positions.
nodes:
  - {name: source, serial: SERIAL-OF-SOURCE, position_m: [0, 0]}
  - {name: relay1, serial: SERIAL-OF-RELAY1, position_m: [10, 0]}
  - {name: relay2, serial: SERIAL-OF-RELAY2, position_m: [20, 0]}
  - {name: relay3, serial: SERIAL-OF-RELAY3, position_m: [30, 0]}
  - {name: relay4, serial: SERIAL-OF-RELAY4, position_m: [40, 0]}
  - {name: destination, serial: SERIAL-OF-DESTINATION, position_m: [50, 0]}

channel:                              # only a rehearsal uses this; a bench does not fade
  fading: {model: none}

sensing:
  period_s: 0.25                      # long enough for several frames, even over a slow USB link

survey:
  duration_s: 20

policy:
  power_budget_dbm: -40               # dBm are nominal until you run `sdrrelay calibrate`
