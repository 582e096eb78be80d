# A starter scenario: four simulated radios relay data past a primary user (a licensed
# transmitter) that switches on and off.
# Run it with `sdrrelay run FILE`. To change a key for one run, add `--set policy.name=buffered`.
# Keys that are left out take their defaults. docs/scenario.md lists every key, and
# docs/glossary.md defines the terms.
format_version: 1
name: starter
seed: 1                        # the same seed gives the same fading, activity and noise
duration_s: 10                 # how long to relay; a file transfer ends once the file has arrived

radio:
  # Choose `sim` to simulate IQ samples, `link` for a much faster simulation that uses
  # packet error tables, or `pluto` to drive ADALM-Pluto radios.
  backend: sim
  center_frequency_hz: 915e6
  sample_rate_hz: 2e6
  max_tx_gain_db: -10          # no radio ever transmits above this gain; 0 is full power
  # permitted_band_hz: [902e6, 928e6]   # required on pluto: the band that YOU may transmit in

nodes:                         # from source to destination; on pluto, give each a `uri` or `serial`
  - {name: source, position_m: [0, 0]}
  - {name: relay1, position_m: [10, 0]}
  - {name: relay2, position_m: [22, 0]}
  - {name: destination, position_m: [32, 0]}

channel:                       # the simulated propagation between the nodes
  path_loss_exponent: 3
  loss_at_1m_db: 31.7
  fading:
    model: rayleigh            # none, rayleigh or rician
    coherence_time_s: 0.2

# A node that detects a primary user stays silent, which cuts the route at that node.
# This user is next to relay2. It is on for 20% of the time, for 1 s at a time on average.
primary_users:
  - {position_m: [22, 1.5], power_dbm: -63, busy_probability: 0.2, mean_on_s: 1}

sensing:                       # the detector's window and threshold are computed from these targets
  period_s: 0.1                # all nodes pause this often to listen for primary users
  min_snr_db: -3               # the SNR of the weakest primary user that must be detected
  detection_probability: 0.99
  false_alarm_probability: 0.01

survey:                        # measures the links and the primary users before relaying starts
  duration_s: 30

policy:                        # chooses each burst's receiver, transmit gain and modulation
  name: paper                  # or buffered, overhear, ...; see docs/policies.md
  power_budget_dbm: -25        # limit on the mean transmit power of all nodes together

traffic:                       # by default, the source sends test data as fast as it can
  packet_bytes: 1458
  # file: payload.bin          # send this file instead; the path is relative to this scenario
  # reverse: {model: poisson, rate_bps: 20e3}    # add traffic from destination to source

# expect:                      # the run exits with status 1 if a figure is outside these limits
#   throughput_bps: {min: 50e3}
