"""IQ files: reading, sensing, saving and decoding them."""
