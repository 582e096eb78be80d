"""`doctor --bundle`: saves a bench's checks and measurements in one zip file, for remote help."""
