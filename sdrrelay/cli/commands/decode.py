"""`sdrrelay decode`: a run's saved frames, decoded again."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, print_json, say
from sdrrelay.errors import InputError, RunError
from sdrrelay.output.cells import first_few

if TYPE_CHECKING:
    from sdrrelay.recordings.decode import DecodedFrame

_LISTED_FRAMES = 30


def decode(
    captures: Annotated[
        Path, typer.Argument(help="A run's folder, or its captures.sigmf-meta.", show_default=False)
    ],
    frame: Annotated[int | None, typer.Option(help="Only the frame with this number.")] = None,
    node: Annotated[int | None, typer.Option(help="Only what this node received.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Decode a run's saved frames again, and check that the results are the same."""
    from sdrrelay.recordings.decode import SavedCaptures

    saved = SavedCaptures(captures)
    frames = list(saved.decode(frame, node))
    if not frames:
        raise InputError(
            f"no frame in {captures} matches: change --frame or --node"
            if saved.frames
            else f"{captures} holds no frames: set recording.captures to all or failed"
        )
    different = sum(not decoded.same for decoded in frames)
    if as_json:
        print_json(
            {
                "format_version": 1,
                "backend": saved.backend,
                "same": not different,
                "frames": [decoded.summary() for decoded in frames],
            }
        )
    else:
        # What differs comes first, then what failed.
        ranked = sorted(frames, key=lambda decoded: (decoded.same, not decoded.failure))
        lines = ["  frame  kind    tx   rx  outcome    packets  SNR (dB)  against the run"]
        lines += first_few(list(map(_row, ranked)), _LISTED_FRAMES, "; --json lists them all")
        lines.append(
            f"{len(frames) - different} of {len(frames)} frames give the same result as in the "
            f"run (backend: {saved.backend})."
        )
        say(*lines)
    if different:
        raise RunError(
            f"{different} frame(s) decode differently: the samples or the modem have changed "
            "since the run, or an earlier try was not saved"
        )


def _row(decoded: "DecodedFrame") -> str:
    saved = decoded.saved
    good = sum(packet is not None for packet in decoded.packets)
    packets = f"{good}/{len(decoded.packets)}" if decoded.packets else "-"
    snr = "-" if decoded.snr_db is None else f"{decoded.snr_db:.1f}"
    verdict = "same" if decoded.same else "DIFFERENT"
    if decoded.earlier_missing:
        verdict += " (an earlier try was not saved)"
    return (
        f"{'-' if saved.frame is None else saved.frame:>7}  {saved.kind:<5} {saved.sender:>4} "
        f"{saved.node:>4}  {decoded.failure or 'ok':<9} {packets:>8} {snr:>9}  {verdict}"
    )
