"""ADALM-Pluto radios through pyadi-iio and libiio. Importing this needs neither library."""
