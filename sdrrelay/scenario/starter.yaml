# A starter scenario: four simulated radios relay past a primary user that comes and goes.
# Try it with `sdrrelay run FILE`. Change a key for one run with `--set policy.name=buffered`.
# A key that is left out takes its default; docs/scenario.md lists them all.
format_version: 1
name: starter
seed: 1                        # the same seed gives the same fading, activity and noise
duration_s: 10                 # of relaying; a file transfer ends sooner, once it has arrived

radio:
  backend: sim                 # sim: IQ samples | link: error tables, much faster | pluto: radios
  center_frequency_hz: 915e6
  sample_rate_hz: 2e6
  max_tx_gain_db: -10          # nothing ever transmits above this; 0 is full power
  # permitted_band_hz: [902e6, 928e6]   # needed on pluto: the band that YOU may transmit in

nodes:                         # in route order; on pluto each has a `uri` or a `serial`
  - {name: source, position_m: [0, 0]}
  - {name: relay1, position_m: [10, 0]}
  - {name: relay2, position_m: [22, 0]}
  - {name: destination, position_m: [32, 0]}

channel:                       # of the simulated air
  path_loss_exponent: 3
  loss_at_1m_db: 31.7
  fading:
    model: rayleigh            # none | rayleigh | rician
    coherence_time_s: 0.2

primary_users:                 # a node that senses one stays silent, which cuts the route
  - {position_m: [22, 1.5], power_dbm: -63, busy_probability: 0.2, mean_on_s: 1}

sensing:                       # the detector's window and threshold follow from these
  period_s: 0.1
  min_snr_db: -3               # the weakest primary user that must be detected
  detection_probability: 0.99
  false_alarm_probability: 0.01

survey:
  duration_s: 30               # links and primary users are measured for this long first

policy:
  name: paper                  # or buffered, direct-reuse, per-node-reuse, ...
  power_budget_dbm: -25        # time average, summed over all nodes

traffic:
  packet_bytes: 1458
  # file: payload.bin          # sent in place of endless data; relative to this file
  # reverse: {model: poisson, rate_bps: 20e3}    # the way back; these keys also work above

# expect:                      # the run exits with status 1 if it misses one of these
#   throughput_bps: {min: 50e3}
