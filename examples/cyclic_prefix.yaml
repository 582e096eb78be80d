# An OFDM primary user 12 dB under the noise. The energy detector cannot find it, because its SNR
# wall is at -6.4 dB, but the detector in cyclic_prefix.py can.
# From the project's folder: sdrrelay run examples/cyclic_prefix.yaml
name: cyclic-prefix
duration_s: 10
radio: {backend: sim}
nodes:
  - {name: source, position_m: [0, 0]}
  - {name: destination, position_m: [10, 0]}
primary_users:
  - waveform: ofdm
    heard_by: [source, destination]
    received_dbm: -120         # the noise in 2 MHz is -108 dBm
    busy_probability: 0.5
    mean_on_s: 0.5
sensing:
  detector: examples.cyclic_prefix:CyclicPrefix
  window_s: 0.02
  min_snr_db: -12
survey: {duration_s: 5}
