"""The jobs that check and prepare radios: doctor, calibrate, linktest, emulate and tables."""
