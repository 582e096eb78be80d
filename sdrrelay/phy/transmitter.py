"""Waveforms of probes and bursts, at two samples per symbol and unit mean power."""

from collections.abc import Sequence

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.phy import layout, pulse, sequences
from sdrrelay.phy.coding import packet_codec
from sdrrelay.phy.constellation import axis_levels
from sdrrelay.phy.header import Contents, Header, header_codec, pack
from sdrrelay.units import Samples


def modulate_probe(sender: int) -> Samples:
    """PROBE_SAMPLES samples of a sequence that is the sender's own."""
    return pulse.shape(sequences.probe_symbols(sender))


def modulate_burst(header: Header, packets: Sequence[bytes]) -> Samples:
    """`burst_samples` samples. The packets have one length, and each gets its own CRC."""
    sizes = sorted({len(packet) for packet in packets})
    if len(sizes) != 1:
        raise InputError(f"a burst needs packets of one length, not of lengths {sizes}")
    sender = header.sender
    preamble = sequences.preamble_symbols(sender)
    groups = layout.burst_groups(header.mcs, sizes[0], len(packets))
    codec = packet_codec(header.mcs, sizes[0])

    field = pack(Contents(header, sizes[0], len(packets)))
    parts = [header_codec(layout.header_groups(header.mcs)).encode(field, sender)]
    parts += [codec.encode(bytes(packet), sender) for packet in packets]
    spare = groups * layout.GROUP_DATA_SYMBOLS - sum(map(len, parts))
    parts.append(axis_levels(1)[sequences.scrambler(sender, spare) & 1].view(np.complex64))

    symbols = np.empty(len(preamble) + groups * layout.GROUP_SYMBOLS, dtype=np.complex64)
    symbols[: len(preamble)] = preamble
    body = symbols[len(preamble) :].reshape(groups, -1)
    body[:, :-1] = np.concatenate(parts).reshape(groups, -1)
    body[:, -1] = sequences.pilot_symbols(sender).take(np.arange(groups), mode="wrap")
    return pulse.shape(symbols)
