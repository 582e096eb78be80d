"""A detector that finds an OFDM primary user by its cyclic prefix, and so needs no noise floor.

Each OFDM symbol begins with a copy of its own end. During every prefix, samples that lie one FFT
length apart are therefore correlated. White noise has no such correlation, however strong it is.
Run it from the project's folder:

    sdrrelay run examples/cyclic_prefix.yaml
"""

import numpy as np

import sdrrelay

# Lengths in samples, for the simulator's `ofdm` user at its default bandwidth.
FFT = 67
PREFIX = 16
SYMBOL = FFT + PREFIX


class CyclicPrefix(sdrrelay.Detector):
    def detect(self, samples):
        samples = samples - samples.mean()
        symbols = (len(samples) - FFT) // SYMBOL
        products = (samples[:-FFT] * samples[FFT:].conj())[: symbols * SYMBOL]
        # The symbol timing is unknown, so add up all symbols and try every position of the prefix.
        folded = products.reshape(symbols, SYMBOL).sum(axis=0)
        sums = np.convolve(np.r_[folded, folded[: PREFIX - 1]], np.ones(PREFIX), "valid")
        # In noise alone, each score is exponential with a mean of 1, so the chance that any
        # score exceeds t is at most SYMBOL · exp(-t).
        scores = np.abs(sums) ** 2 / (symbols * PREFIX * np.var(samples) ** 2)
        return scores.max() > np.log(SYMBOL / self.false_alarm_probability)
