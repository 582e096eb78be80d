"""A user's own detector: its public base class, and the checks around every call of it."""

import reprlib
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from sdrrelay.errors import InputError, RunError
from sdrrelay.own_code import exit_words, is_class_name, load_class
from sdrrelay.units import Samples

DETECTOR_KEY = "sensing.detector"

_Result = TypeVar("_Result")


class Detector(ABC):
    """Decides from one window of samples whether a primary user is on. Define `detect`.

    Each node has its own instance. If you define `__init__`, it must take no arguments. The
    attributes below are already set when it runs.
    """

    sample_rate_hz: float
    noise_power: float
    """The node's current estimate of the mean |x|² of the noise alone."""
    min_snr_db: float
    """This and the two probabilities come from the scenario's `sensing` keys.

    They are only targets: nothing checks that the detector meets them.
    """
    detection_probability: float
    false_alarm_probability: float

    @abstractmethod
    def detect(self, samples: Samples) -> bool | np.bool_:
        """Return True if the band is busy. The samples are finite and include the DC offset."""


def load_detector(name: str, key: str = DETECTOR_KEY) -> type[Detector]:
    """Import the class. An `InputError` names the `key` or flag that gave its name."""
    if not (isinstance(name, str) and is_class_name(name)):
        raise InputError(f"{key}: {name!r} is not a class's name; write it as module:Class")
    kind: type[Detector] = load_class(name, key, Detector, "detect(self, samples)")
    return kind


class OwnDetector:
    """Runs a user's detector. Any failure raises `RunError`, so it is never read as a free band."""

    def __init__(self, name: str, **attributes: float) -> None:
        self._name, kind = name, load_detector(name)
        self._detector = self._call(kind.__new__, kind)
        vars(self._detector).update(attributes)
        self._call(kind.__init__, self._detector)

    def is_busy(self, samples: Samples, noise_power: float) -> bool:
        vars(self._detector)["noise_power"] = noise_power
        # A copy, so that a detector which works in place cannot alter a saved capture.
        verdict: object = self._call(self._detector.detect, np.array(samples, np.complex64))
        if isinstance(verdict, int | np.integer | np.bool_) and verdict in (0, 1):
            return bool(verdict)
        what = "an array" if isinstance(verdict, np.ndarray) else reprlib.repr(verdict)
        raise RunError(
            f"the detector {self._name} returned {what}, which is no verdict; `detect` must "
            "return True for a busy band and False for a free one"
        )

    def _call(self, method: Callable[..., _Result], argument: object) -> _Result:
        try:
            return method(argument)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            failure = RunError(f"the detector {self._name} {_cause(error)}")
            # The note makes a run store the traceback.
            failure.add_note("The fault is in the detector's own code.")
            raise failure from error


def _cause(error: BaseException) -> str:
    cause = f"raised {type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        cause = exit_words(error)
    if frames := traceback.extract_tb(error.__traceback__)[1:]:
        cause += f" ({Path(frames[0].filename).name}, line {frames[0].lineno})"
    if isinstance(error, AttributeError) and error.name == "sample_rate_hz":
        cause += "; the recording states no sample rate, so give --sample-rate"
    return cause
