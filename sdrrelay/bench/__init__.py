"""Care of radios: doctor, calibrate, linktest and emulate."""
