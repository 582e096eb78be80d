"""Bursts between radios of any backend, in ways that hold however late a thread is."""

import asyncio
from dataclasses import replace

import numpy as np

from tests.support.emulator import PATIENCE_S


def tone(count, frequency_cps=0.125):
    return np.exp(2j * np.pi * frequency_cps * np.arange(count)).astype(np.complex64)


async def capture(radio, count):
    await radio.arm(count)
    return await radio.collect()


async def send(radio, samples, gain_db):
    await radio.start(samples, gain_db)
    return await radio.wait()


async def exchange(clock, sender, receiver, samples, gain_db, sample_rate_hz=2e6):
    """(emission, capture), repeated with a longer capture until it surely spans the burst."""
    timing = sender.timing
    span_s = receiver.timing.arm_s + timing.start_delay_s(len(samples)) + timing.stop_s
    count = len(samples) + round(sample_rate_hz * (span_s + 1e-3))
    while True:
        await receiver.arm(count)
        await sender.start(samples, gain_db)
        emission, captured = await asyncio.gather(sender.wait(), receiver.collect())
        if emission.end_s <= captured.start_s + count / sample_rate_hz:
            return emission, captured
        count = min(2 * count, 2**22)


async def until_recovered(radio):
    async with asyncio.timeout(PATIENCE_S):
        while not await radio.recover():
            await asyncio.sleep(0.01)


def tone_track(samples, frequency_cps, block=256):
    """Power near a frequency in each block, allowing for any two crystals up to 2.4 GHz."""
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    spectra = np.abs(np.fft.fft(blocks)) ** 2 / block**2
    near = np.abs(np.fft.fftfreq(block) - frequency_cps) < 0.07
    return spectra[:, near].sum(axis=1)


def cut_at(capture, gap):
    """The capture, if an overflow had lost all that was sent from this sample on."""
    samples = capture.samples.copy()
    samples[gap:] = 0
    return replace(capture, samples=samples, gaps=(gap,))
