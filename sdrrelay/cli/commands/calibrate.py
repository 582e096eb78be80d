"""`sdrrelay calibrate`: measure each radio, for later runs to use."""

import math
import re
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from sdrrelay.cli.common import JsonOption, ScenarioArgument, SetOption, console, print_json, say
from sdrrelay.errors import InputError, RunError


def calibrate(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    meter: Annotated[
        bool,
        typer.Option(
            "--meter",
            help="Also measure absolute transmit power. Each radio sends a tone, and you type in "
            "what your power meter reads.",
        ),
    ] = False,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare",
            help="Also compare the radios' transmit powers without a meter. This needs three "
            "radios or more, a cable and an attenuator, and tells you where to plug them.",
        ),
    ] = False,
    readings: Annotated[
        list[str] | None,
        typer.Option(
            "--power-dbm",
            metavar="NODE=DBM",
            help="A power-meter reading that you took earlier, in dBm, with that node at "
            "radio.max_tx_gain_db. Repeatable.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Measure each radio, and store the results for later runs. This transmits.

    It measures noise floor, crystal error, gain linearity and latency. Run it first on a new set of
    radios, with all other transmitters off: until then a radio's noise floor is a guess, which may
    hide a primary user.
    """
    from sdrrelay.bench.calibrate import LevelPlan, calibrate_scenario
    from sdrrelay.scenario.files import load_scenario

    plan = LevelPlan(_by_node(readings or ()), meter, compare)
    result = calibrate_scenario(load_scenario(scenario, overrides or ()), _Terminal(), plan)
    if as_json:
        print_json(result)
    else:
        _show(result)
    for text in result["warnings"]:
        say(f"warning: {text}", stderr=True)


class _Terminal:
    """Asks on standard error, so that standard output holds only the result."""

    def say(self, text: str) -> None:
        say(text, stderr=True)

    def wait_for(self, instruction: str) -> bool:
        return not self._ask(f"{instruction}, then press Enter (s skips)").lower().startswith("s")

    def ask_dbm(self, question: str) -> float | None:
        while answer := self._ask(f"{question} (Enter skips)"):
            if (reading_dbm := _dbm(answer)) is not None:
                return reading_dbm
            self.say(f"{answer!r} is not a number, such as -12.5")
        return None

    def _ask(self, prompt: str) -> str:
        print(f"{prompt}: ", end="", file=sys.stderr, flush=True)
        # The event loop's own handler would delay Ctrl-C until a line has been read.
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            line = sys.stdin.readline()
        finally:
            signal.signal(signal.SIGINT, handler)
        if not line:
            raise RunError(
                "the input ended before the question was answered; all that was measured is kept"
            )
        return line.strip()


def _dbm(text: str) -> float | None:
    """Parse a reading in the forms in which people type or paste it. None if it is no number.

    >>> _dbm("−12,5 dBm"), _dbm("nan")
    (-12.5, None)
    """
    number = re.sub(r"(?i)\s*dbm$", "", text.strip()).replace("−", "-").replace(",", ".")
    try:
        return float(number) if math.isfinite(float(number)) else None
    except ValueError:
        return None


def _by_node(readings: Sequence[str]) -> dict[str, float]:
    by_node = {}
    for text in readings:
        name, _, value = text.rpartition("=")
        if not name or (reading_dbm := _dbm(value)) is None:
            raise InputError(f"--power-dbm {text}: give a node and a power, such as source=-11.5")
        by_node[name] = reading_dbm
    return by_node


def _show(result: Mapping[str, Any]) -> None:
    from rich.table import Column

    from sdrrelay.cli.columns import figure_table

    def worst(errors: Sequence[Mapping[str, float]]) -> str:
        return f"±{max(abs(error['error_db']) for error in errors):.1f}" if errors else "-"

    headings = (
        *("Noise\nfigure\ndB", "Crystal\nerror\nppm", "TX gain\nerror\ndB", "RX gain\nerror\ndB"),
        *("Start\ndelay\nms", "Power at\n0 dB gain\ndBm"),
    )
    table = figure_table(Column("Radio"), *headings, Column("Power from"), collapse_padding=True)
    for radio in result["radios"]:
        crystal_ppm, level = radio["crystal_error_ppm"], radio["level"]
        table.add_row(
            radio["name"],
            f"{radio['noise_figure_db']:.1f}",
            "-" if crystal_ppm is None else f"{crystal_ppm:+.1f}",
            worst(radio["tx_gain_errors"]),
            worst(radio["rx_gain_errors"]),
            f"{1e3 * radio['delays']['start_s']:.1f}",
            f"{level['power_at_0db_gain_dbm']:.1f}" if level else "-",
            level["source"] if level else "nominal",
        )
    console().print(f"Calibrated on backend {result['backend']} ({result['medium']})", table)
    if not all(radio["level"] for radio in result["radios"]):
        say("To measure transmit power, add --meter or, if you have no power meter, --compare.")
    for folder in {Path(r["file"]).parents[1] for r in result["radios"] if r["file"]}:
        say(f"Stored in {folder}")
