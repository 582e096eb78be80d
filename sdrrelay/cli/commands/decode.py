"""`sdrrelay decode`: decode again the IQ samples that a run saved."""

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
    frame: Annotated[
        int | None,
        typer.Option(metavar="N", help="Decode only the frame with this number in frames.csv."),
    ] = None,
    node: Annotated[
        int | None,
        typer.Option(
            metavar="INDEX", help="Decode only what this node received. The source is node 0."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Decode the IQ samples that a run saved, and compare with what the run decoded.

    Use it to study a failed transmission, or to test a change to the modem. A run saves samples
    only if recording.captures is `all` or `failed`. The exit status is 1 if a result differs.
    """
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
        # Frames that differ from the run are listed first, and then frames that failed to decode.
        ranked = sorted(frames, key=lambda decoded: (decoded.same, not decoded.failure))
        lines = ["  frame  kind    tx   rx  outcome    packets  SNR (dB)  compared with the run"]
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
