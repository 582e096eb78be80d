"""`sdrrelay sense`: find the signals in a file of IQ samples or of power sweeps."""

import json
import re
from functools import partial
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

_for_iq = partial(typer.Option, rich_help_panel="Reading IQ samples")
_for_bursts = partial(typer.Option, rich_help_panel="Finding bursts in IQ samples")
_for_sweeps = partial(typer.Option, rich_help_panel="Power sweeps")

_FOR_SWEEPS = {"--band", "--threshold-db"}
_FOR_BOTH = {"recording", "--out", "--json"}
_FREQUENCY = r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*([kmg]?)(?:hz)?\s*"
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def sense(
    context: typer.Context,
    recording: Annotated[
        Path,
        typer.Argument(
            help="A file of IQ samples (SigMF, raw, WAV, .npy, .mat or .sdriq), or the CSV power "
            "sweeps of rtl_power, hackrf_sweep or soapy_power.",
            show_default=False,
        ),
    ],
    sample_format: Annotated[
        str | None,
        _for_iq(
            "--format",
            metavar="FORMAT",
            help="The sample type of a raw file, if its name does not show it: cf32, ci16, ci8, "
            "cu8, or a SigMF type such as ci16_be.",
        ),
    ] = None,
    sample_rate: Annotated[
        float | None,
        _for_iq(
            metavar="HZ",
            help="The sample rate, in Hz. By default the file's own; if it has none, times are "
            "given in samples.",
        ),
    ] = None,
    channel: Annotated[
        int, _for_iq(metavar="N", help="The channel to read, in a file that has several.")
    ] = 0,
    variable: Annotated[
        str | None,
        _for_iq(
            metavar="NAME",
            help="The variable that holds the samples in a .mat or .npz file. If I and Q are "
            "separate variables, name both, as in I,Q.",
        ),
    ] = None,
    band: Annotated[
        str | None,
        _for_sweeps(
            metavar="LOW:HIGH",
            help="Judge only the mean power between these frequencies in Hz, as in 915M:915.5M. "
            "By default, each bin is judged.",
        ),
    ] = None,
    threshold_db: Annotated[
        float | None,
        _for_sweeps(
            metavar="DB",
            help="The level above which a band is busy, in the file's own dB. By default it "
            "follows from each bin's noise floor.",
        ),
    ] = None,
    window: Annotated[
        int,
        _for_bursts(
            metavar="SAMPLES",
            help="The length of the window over which power is averaged. With --detector, the "
            "default is 2048.",
        ),
    ] = 64,
    false_alarm_probability: Annotated[
        float,
        _for_bursts(
            metavar="P",
            help="The probability that one window of pure noise counts as a signal. It sets the "
            "threshold.",
        ),
    ] = 1e-6,
    noise_uncertainty_db: Annotated[
        float,
        _for_bursts(
            metavar="DB",
            help="A margin in dB that is added to the threshold, for error in the noise floor.",
        ),
    ] = 0.5,
    floor_db: Annotated[
        float | None,
        _for_bursts(
            metavar="DB",
            help="The noise floor, in dB relative to a sample of magnitude 1. By default it is "
            "measured, which may fail if the file is never quiet.",
        ),
    ] = None,
    merge_gap: Annotated[
        int | None,
        _for_bursts(
            metavar="SAMPLES",
            help="Join bursts that are at most this far apart; 0 shows every pulse. By default, "
            "the pulses of an on-off keyed packet are joined.",
        ),
    ] = None,
    max_spike: Annotated[
        int,
        _for_bursts(
            metavar="SAMPLES",
            help="Ignore isolated pulses up to this length as impulsive noise; 0 keeps them all.",
        ),
    ] = 24,
    count_steady: Annotated[
        bool | None,
        _for_bursts(
            "--count-steady/--ignore-steady",
            help="Whether a signal that is on throughout the file makes the band busy. By default "
            "it does, unless the receiver itself may have made it.",
            show_default=False,
        ),
    ] = None,
    scenario: Annotated[
        Path | None,
        _for_bursts(
            metavar="FILE",
            help="Detect exactly as a node of this scenario would, with its window and threshold.",
        ),
    ] = None,
    detector: Annotated[
        str | None,
        _for_bursts(
            metavar="MODULE:CLASS",
            help="Use your own Detector class in place of the energy detector.",
        ),
    ] = None,
    annotate: Annotated[
        Path | None,
        _for_bursts(
            metavar="NAME",
            help="Write a SigMF copy of the recording under this name, with the bursts as "
            "annotations. Naming the SigMF recording itself updates its metadata.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Save a plot and bursts.json in this folder. By default nothing is saved.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find when a band was in use, from an IQ recording or from power sweeps.

    For IQ samples it shows the noise floor, the bursts and the duty cycle. For power sweeps it
    lists the busy bands. It usually needs no options. A primary user in a scenario can replay the
    activity that it finds.
    """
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
        annotation_path(opened, annotate)  # refuses a bad name before the slow analysis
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
    """Parse a band in rtl_power's notation. A unit after the second frequency applies to both.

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
