"""Modem, coding, SNR estimation and energy detection: arrays in, arrays out."""
