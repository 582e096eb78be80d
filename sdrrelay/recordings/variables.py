"""Finds the samples and their rate among the named arrays of a .mat or .npz file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.recordings.arrays import ArrayChoice, StoredArray, array_recording
from sdrrelay.recordings.iq_stream import Recording

_FEWEST_NUMBERS = 64  # shorter arrays are settings, filters or constellations
_LISTED = 12
_UNITS = {"": 1.0, "hz": 1.0, "sps": 1.0, "khz": 1e3, "ksps": 1e3, "mhz": 1e6, "msps": 1e6}
_UNIT = f"({'|'.join(_UNITS)})"
_RATE = re.compile(r"(?:rx|baseband|iq)?(?:fs|sr|srate|samp(?:le|ling)?(?:rate|freq\w*?))" + _UNIT)
_CENTER = re.compile(r"(?:fc|rxlo|(?:cent(?:er|re)|carrier|input)(?:freq\w*?|center))" + _UNIT)
_INTERVALS = ("xdelta",)  # as Keysight's and Tektronix's analysers name the time of a sample
_LOWEST_HZ = 1e3  # a lower value must be normalised, or in a unit that is not stated
_PART_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("inphase", "quadrature"))

_Variables = Mapping[str, StoredArray]


def open_variables(
    path: Path, variables: _Variables, choice: ArrayChoice, *, rate_is_given: bool
) -> Recording:
    chosen = _named(path, variables, choice) if choice.variable else _only(path, variables, choice)
    label = f"{' and '.join(chosen)} in {path}"
    recording = array_recording(path, [variables[name] for name in chosen], choice, label)
    scope = chosen[0].rpartition(".")[0]
    rates_hz = _settings(variables, _RATE, scope)
    for name, array in variables.items():
        if name.lower() in _INTERVALS and (interval_s := _scalar(array)):
            rates_hz[name] = 1.0 / interval_s
    rate_hz, said = _agreed(rates_hz), f"The samples were read from {' and '.join(chosen)}"
    if rate_hz and not rate_is_given:
        said += f", and the sample rate from {next(iter(rates_hz))}"
    elif rates_hz and not rate_is_given:
        found = " and ".join(f"{name} = {value:g}" for name, value in rates_hz.items())
        said += f". The sample rate is not clear from {found}: give {choice.names.sample_rate}"
    return replace(
        recording.with_notes(f"{said}."),
        sample_rate_hz=rate_hz,
        center_frequency_hz=_agreed(_settings(variables, _CENTER, scope)),
    )


def _named(path: Path, variables: _Variables, choice: ArrayChoice) -> list[str]:
    chosen = [name.strip() for name in (choice.variable or "").split(",")]
    option = choice.names.variable
    for name in chosen:
        if name not in variables:
            raise InputError(
                f"{path} has no array of numbers named {name!r:.60}: set {option} to one of "
                f"{_listed(variables)}"
            )
    if len(chosen) > 2 or (len(chosen) == 2 and not _are_parts(variables, *chosen)):
        raise InputError(
            f"{option} takes the name of one array, or the names of two real arrays of the same "
            "shape that hold I and Q"
        )
    return chosen


def _only(path: Path, variables: _Variables, choice: ArrayChoice) -> list[str]:
    """The one variable or pair that can be the samples. With several, the user must choose."""
    long = {name: array for name, array in variables.items() if array.size >= _FEWEST_NUMBERS}
    found = [[name] for name, array in long.items() if array.dtype.kind == "c"]
    found += [[i, q] for i in long for q in long if _is_q_of(i, q) and _are_parts(long, i, q)]
    found += [
        [name] for name, array in long.items() if array.dtype.kind != "c" and 2 in array.shape
    ]
    if len(found) == 1 or (not found and len(long) == 1):
        return found[0] if found else list(long)
    names = choice.names
    if found:
        raise InputError(
            f"{path} holds {len(found)} arrays that may be the samples: choose with "
            + " or ".join(names.given(names.variable, ",".join(one)) for one in found[:_LISTED])
        )
    if not long:
        raise InputError(f"{path} holds no long array of numbers: save the samples as a vector")
    raise InputError(
        f"{path} has no complex array among {_listed(long)}: if two of them are I and Q, name them "
        f"as in {names.given(names.variable, 'first,second')}"
    )


def _is_q_of(i_name: str, q_name: str) -> bool:
    """Whether the two names differ only as those of an I part and its Q part do.

    >>> _is_q_of("rxI", "rxQ"), _is_q_of("sig_re", "sig_im"), _is_q_of("time", "I")
    (True, True, False)
    """
    i_name, q_name = i_name.lower(), q_name.lower()
    return any(
        i_name[: found.start()] + q_part + i_name[found.end() :] == q_name
        for i_part, q_part in _PART_NAMES
        for found in re.finditer(i_part, i_name)
    )


def _are_parts(variables: _Variables, i_name: str, q_name: str) -> bool:
    i, q = variables[i_name], variables[q_name]
    return i_name != q_name and i.axes == q.axes and "c" not in (i.dtype.kind, q.dtype.kind)


def _settings(variables: _Variables, pattern: re.Pattern[str], scope: str) -> dict[str, float]:
    """The scalars whose names match, in hertz. Those in the samples' own struct take priority."""
    found = {}
    for name, array in variables.items():
        named = pattern.fullmatch(name.rpartition(".")[2].lower().replace("_", ""))
        if named and (value := _scalar(array)):
            found[name] = value * _UNITS[named[1]]
    beside = {name: value for name, value in found.items() if name.rpartition(".")[0] == scope}
    return beside or found


def _scalar(array: StoredArray) -> float | None:
    is_scalar = array.size == array.available == 1 and array.dtype.kind != "c"
    return float(array.glance()[0]) if is_scalar else None


def _agreed(values_hz: Mapping[str, float]) -> float | None:
    """The value, if all candidates agree on it and it is plausible."""
    first_hz = next(iter(values_hz.values()), 0.0)
    agree = all(abs(value_hz - first_hz) <= 1e-6 * first_hz for value_hz in values_hz.values())
    return first_hz if agree and _LOWEST_HZ <= first_hz < 1e18 else None


def _listed(variables: _Variables) -> str:
    longest = sorted(variables, key=lambda name: -variables[name].size)
    return ", ".join(longest[:_LISTED]) or "none"
