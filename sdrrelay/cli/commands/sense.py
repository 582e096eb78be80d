"""`sdrrelay sense`: a detector on a file."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, console, print_json, say
from sdrrelay.errors import InputError
from sdrrelay.files import write_whole

if TYPE_CHECKING:
    from sdrrelay.phy.detector_design import DetectorDesign
    from sdrrelay.recordings.iq_stream import Recording


def sense(
    context: typer.Context,
    recording: Annotated[
        Path, typer.Argument(help="SigMF, raw IQ or two-channel WAV file.", show_default=False)
    ],
    sample_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="cf32, ci16, ci8, cu8, wav or a SigMF datatype, if the name does not tell.",
        ),
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Gives times in seconds for a raw file.")
    ] = None,
    channel: Annotated[int, typer.Option(help="Channel of a SigMF file that has several.")] = 0,
    window: Annotated[
        int, typer.Option(metavar="SAMPLES", help="The short window; 2048 for --detector.")
    ] = 64,
    false_alarm_probability: Annotated[float, typer.Option(help="Of one window.")] = 1e-6,
    noise_uncertainty_db: Annotated[float, typer.Option(help="Added to the threshold.")] = 0.5,
    floor_db: Annotated[
        float | None, typer.Option(help="The noise floor, if the file is never quiet.")
    ] = None,
    merge_gap: Annotated[
        int | None,
        typer.Option(metavar="SAMPLES", help="Join bursts this close. By default, keyed ones."),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Decide as a node of this scenario, with its targets."),
    ] = None,
    detector: Annotated[
        str | None,
        typer.Option(metavar="MODULE:CLASS", help="Let your own detector judge each window."),
    ] = None,
    annotate: Annotated[
        Path | None,
        typer.Option(
            metavar="NAME",
            help="Write a SigMF pair with the bursts. The recording's own name updates it.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the plot of power over time, and the result."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the noise floor and the bursts in an IQ recording."""
    from sdrrelay.cli.sense_view import print_result, save_plot
    from sdrrelay.recordings.annotate import annotation_path, write_annotations
    from sdrrelay.recordings.opening import open_recording
    from sdrrelay.recordings.sense import sense as find_bursts

    opened = open_recording(
        recording, sample_format=sample_format, sample_rate_hz=sample_rate, channel=channel
    )
    if annotate is not None:
        annotation_path(opened, annotate)  # refuse before the long part
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out must name a folder, but {out} is a file")
    source = context.get_parameter_source("window")
    result = find_bursts(
        opened,
        window_samples=None if source and source.name == "DEFAULT" else window,
        false_alarm_probability=false_alarm_probability,
        noise_uncertainty_db=noise_uncertainty_db,
        floor_db=floor_db,
        merge_gap_samples=merge_gap,
        design=None if scenario is None else _node_design(scenario, opened, detector),
        detector=detector,
    )
    if annotate is not None:
        meta_path = write_annotations(opened, result.bursts, annotate)
        say(f"Wrote {meta_path}", stderr=True)
    if out is not None:
        save_plot(result, out / "power")
        write_whole(out / "bursts.json", json.dumps(result.summary(), indent=2))
        say(f"Wrote power.png and bursts.json in {out}", stderr=True)
    if as_json:
        print_json(result.summary())
    else:
        print_result(result, console())


def _node_design(path: Path, recording: "Recording", detector: str | None) -> "DetectorDesign":
    from sdrrelay.scenario.files import load_scenario

    scenario = load_scenario(path, {} if detector is None else {"sensing.detector": detector})
    return scenario.sensing.design(
        recording.sample_rate_hz or scenario.radio.sample_rate_hz,
        abs(recording.center_frequency_hz or scenario.radio.center_frequency_hz),
    )
