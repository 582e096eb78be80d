"""`sdrrelay sense`: a detector on a file of samples or of sweeps."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, console, print_json, say
from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.option_names import FLAGS

if TYPE_CHECKING:
    from sdrrelay.phy.detector_design import DetectorDesign
    from sdrrelay.recordings.iq_stream import Recording

_FOR_SWEEPS, _FOR_BOTH = {"--band", "--threshold-db"}, {"recording", "--out", "--json"}
_FREQUENCY = r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*([kmg]?)(?:hz)?\s*"
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def sense(
    context: typer.Context,
    recording: Annotated[
        Path,
        typer.Argument(
            help="IQ samples (SigMF, raw, WAV, .npy, .mat, .sdriq) or power sweeps.",
            show_default=False,
        ),
    ],
    sample_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="Of raw samples whose name does not tell: cf32, ci16, ci8, cu8, ci16_be, ...",
        ),
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Gives times in seconds for a raw file.")
    ] = None,
    channel: Annotated[int, typer.Option(help="Channel of a file that has several.")] = 0,
    variable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The samples in a .mat or .npz file; I,Q for two."),
    ] = None,
    band: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="For sweeps: judge one band, as in 915M:915.5M."),
    ] = None,
    threshold_db: Annotated[
        float | None, typer.Option(help="For sweeps: the level above which a band is busy.")
    ] = None,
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
        typer.Option(metavar="SAMPLES", help="Join bursts this close. By default, keyed pulses."),
    ] = None,
    max_spike: Annotated[
        int,
        typer.Option(metavar="SAMPLES", help="Lone pulses up to this long are noise; 0 keeps all."),
    ] = 24,
    count_steady: Annotated[
        bool | None,
        typer.Option(
            "--count-steady/--ignore-steady",
            help="Count a signal that is on throughout as busy. By default, a clear one.",
            show_default=False,
        ),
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
        typer.Option(metavar="DIR", help="Save a plot and the result."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the noise floor and the bursts in an IQ recording, or the busy bands in sweeps."""
    from sdrrelay.inputs.activity.busy_bands import refuse_options
    from sdrrelay.inputs.activity.sweep_rows import holds_sweeps

    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out must name a folder, but {out} is a file")
    given = _given_flags(context)
    if holds_sweeps(recording):
        refuse_options(recording, given - _FOR_SWEEPS - _FOR_BOTH, is_sweeps=True)
        _sense_sweeps(recording, band, threshold_db, out, as_json)
        return

    from sdrrelay.cli.sense_view import print_result, save_plot
    from sdrrelay.recordings.annotate import annotation_path, write_annotations
    from sdrrelay.recordings.opening import open_recording
    from sdrrelay.recordings.sense import sense as find_bursts

    opened = open_recording(
        recording,
        sample_format=sample_format,
        sample_rate_hz=sample_rate,
        channel=channel,
        variable=variable,
    )
    refuse_options(recording, given & _FOR_SWEEPS, is_sweeps=False)
    if annotate is not None:
        annotation_path(opened, annotate)  # refuse before the long part
    result = find_bursts(
        opened,
        window_samples=window if "--window" in given else None,
        false_alarm_probability=false_alarm_probability,
        noise_uncertainty_db=noise_uncertainty_db,
        floor_db=floor_db,
        merge_gap_samples=merge_gap,
        max_spike_samples=max_spike,
        count_steady=count_steady,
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


def _given_flags(context: typer.Context) -> set[str]:
    sources = {
        "/".join(option.opts + option.secondary_opts): context.get_parameter_source(
            option.name or ""
        )
        for option in context.command.params
    }
    return {flag for flag, source in sources.items() if source and source.name != "DEFAULT"}


def _sense_sweeps(
    path: Path, band: str | None, threshold_db: float | None, out: Path | None, as_json: bool
) -> None:
    from sdrrelay.cli.sweep_view import save_waterfall, sweep_text
    from sdrrelay.inputs.activity.busy_bands import sense_sweeps

    result = sense_sweeps(path, None if band is None else _band_hz(band), threshold_db, FLAGS)
    if out is not None:
        save_waterfall(result, out / "waterfall")
        write_whole(out / "bursts.json", json.dumps(result.summary(), indent=2))
        say(f"Wrote waterfall.png and bursts.json in {out}", stderr=True)
    if as_json:
        print_json(result.summary())
    else:
        say(*sweep_text(result).split("\n"))


def _band_hz(text: str) -> tuple[float, float]:
    """A band as rtl_power takes it. A unit after the second frequency holds for both.

    >>> _band_hz("915M:915.5e6"), _band_hz("2.4-2.5 GHz")
    ((915000000.0, 915500000.0), (2400000000.0, 2500000000.0))
    """
    if not (found := re.fullmatch(f"{_FREQUENCY}[:,-]{_FREQUENCY}", text.lower())):
        raise InputError(f"--band takes two frequencies, as in 915M:915.5M, not {text!r:.40}")
    low, low_unit, high, high_unit = found.groups()
    if not low_unit and float(low) < float(high):
        low_unit = high_unit
    return float(low) * _MULTIPLES[low_unit], float(high) * _MULTIPLES[high_unit]


def _node_design(path: Path, recording: "Recording", detector: str | None) -> "DetectorDesign":
    from sdrrelay.scenario.files import load_scenario

    scenario = load_scenario(path, {} if detector is None else {"sensing.detector": detector})
    return scenario.sensing.design(
        recording.sample_rate_hz or scenario.radio.sample_rate_hz,
        abs(recording.center_frequency_hz or scenario.radio.center_frequency_hz),
    )
