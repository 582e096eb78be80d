"""Waveforms of probes and bursts, at two samples per symbol and unit mean power."""

from collections.abc import Sequence

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.phy import layout, pulse, sequences
from sdrrelay.phy.coding import packet_codec
from sdrrelay.phy.header import Contents, Header, header_codec, pack
from sdrrelay.units import Samples


def modulate_probe(sender: int) -> Samples:
    """The sender's probe, which is `PROBE_SAMPLES` long. Each sender has its own sequence."""
    return pulse.shape(sequences.probe_symbols(sender))


def modulate_burst(header: Header, packets: Sequence[bytes]) -> Samples:
    """A burst of packets of equal length, each with its own CRC. It is `burst_samples` long."""
    sizes = sorted({len(packet) for packet in packets})
    if len(sizes) != 1:
        raise InputError(f"a burst needs packets of one length, not of lengths {sizes}")
    parts = layout.part_slots(header.mcs, sizes[0], len(packets))
    codec = packet_codec(header.mcs, sizes[0])
    symbols = [
        _assemble(
            Contents(header, sizes[0], len(packets), part if len(parts) > 1 else None),
            [codec.encode(bytes(packets[slot]), header.sender) for slot in slots],
        )
        for part, slots in enumerate(parts)
    ]
    return pulse.shape(np.concatenate(symbols))


def opening_symbols(contents: Contents) -> Samples:
    """The preamble and the header's groups, which a receiver knows once it has read the header."""
    return _assemble(contents, [])


def _assemble(contents: Contents, packets: list[Samples]) -> Samples:
    sender = contents.header.sender
    groups = layout.part_groups(contents.header.mcs, contents.packet_bytes, len(packets))
    preamble = sequences.preamble_symbols(sender)
    codec = header_codec(layout.header_groups(contents.header.mcs))
    fields = [codec.encode(pack(contents), sender), *packets]
    spare = groups * layout.GROUP_DATA_SYMBOLS - sum(map(len, fields))
    pilots = sequences.pilot_symbols(sender)
    data = np.concatenate([*fields, pilots[len(pilots) - spare :]])  # any known filler will do

    symbols = np.empty(len(preamble) + groups * layout.GROUP_SYMBOLS, dtype=np.complex64)
    symbols[: len(preamble)] = preamble
    body = symbols[len(preamble) :].reshape(groups, -1)
    body[:, :-1] = data.reshape(groups, -1)
    body[:, -1] = pilots.take(np.arange(groups), mode="wrap")
    return symbols
