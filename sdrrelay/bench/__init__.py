"""Care of radios and recordings: calibration, diagnosis, link test and IQ files."""
