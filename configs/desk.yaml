# Six radios on a desk, where nothing fades and all hear each other equally. Emulate them to get
# the virtual Plutos that overlay.yaml and the campaigns in bench/ expect:
#   sdrrelay emulate configs/desk.yaml --port 30501 --write rehearsal.yaml
name: desk

nodes:
  - {name: source, position_m: [0, 0]}
  - {name: relay1, position_m: [0.2, 0]}
  - {name: relay2, position_m: [0.4, 0]}
  - {name: relay3, position_m: [0.4, 0.3]}
  - {name: relay4, position_m: [0.2, 0.3]}
  - {name: destination, position_m: [0, 0.3]}

channel:
  path_loss_exponent: 0          # the same loss between any two radios
  loss_at_1m_db: 37              # so a burst of -8 dBm, at 0 dB of gain, arrives at -45 dBm
  fading: {model: none}

radio:
  impairments:                   # real radios differ a little from one another
    tx_level_spread_db: 1
    rx_gain_spread_db: 1
    noise_figure_spread_db: 1
