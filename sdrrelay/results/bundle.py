"""`bundle.json`, the record in the file that `doctor --bundle` saves."""

from enum import StrEnum
from typing import Literal

from pydantic import AwareDatetime

from sdrrelay.results.stored import Stored, StoredFile


class BundledCheck(Stored):
    subject: str
    status: str
    finding: str
    remedy: str | None


class BundledTime(Stored):
    median_s: float
    least_s: float
    most_s: float
    count: int


class BundledCalls(Stored):
    """The fields are those of `radio.pluto.trials.CallTrial`."""

    attribute_read: BundledTime
    attribute_write: BundledTime
    lo_power_up: BundledTime | None
    buffer_open: BundledTime
    buffer_reopen: BundledTime
    block_read: BundledTime
    block_push: BundledTime
    block_samples: int
    overflow_flag_in_time: bool | None
    overflow_flag_after_stall: bool | None


class BundledStream(Stored):
    """The result of reading continuously, while the other nodes' radios do the same."""

    samples_per_s: float
    overflowed: bool | None


class BundledFloor(Stored):
    """The levels at one receive gain. A level is None if its power is zero."""

    rx_gain_db: float
    floor_dbfs: float | None  # without the DC offset
    dc_dbfs: float | None
    nominal_dbfs: float
    rssi: str | None  # the driver's own text


class BundledRadio(Stored):
    """The findings on one radio. A missing value is None or empty, and `faults` says why."""

    name: str
    physical: bool | None = None  # None if it never answered
    agent: str | None = None
    agent_software: dict[str, str] = {}
    uri: str | None = None
    found_by_scan: bool = False
    serial: str | None = None  # empty if it has none, or only a placeholder
    firmware: str | None = None
    faults: list[str] = []
    left_with: list[str] = []
    left_with_afterwards: list[str] | None = None
    calibration_s: float | None = None
    metered_dbm: float | None = None  # at 0 dB of gain, from a stored calibration
    calls: BundledCalls | None = None
    streaming: BundledStream | None = None
    floors: list[BundledFloor] = []
    capture: str | None = None  # the path of the capture's metadata inside the bundle
    context: dict[str, str] = {}
    attributes_as_found: dict[str, str] = {}
    attributes_set_up: dict[str, str] = {}


class Standing(StrEnum):
    CONFIRMED = "confirmed"
    REFUTED = "refuted"
    NOT_CHECKED = "not checked"


class BundledAssumption(Stored):
    """An assumption about the hardware, and whether the radios bore it out.

    Only physical radios count towards `verdict`, and one of them is enough to refute the claim.
    """

    name: str
    claim: str
    verdict: Standing
    on_virtual_radios: Standing | None  # their verdict, which says nothing about hardware
    measured: dict[str, str]  # by radio
    would_take: str | None  # what is needed to check it, if it was not checked


class Bundle(StoredFile):
    NAME = "bundle.json"

    kind: Literal["sdrrelay doctor bundle"] = "sdrrelay doctor bundle"
    utc: AwareDatetime
    backend: str | None
    medium: str | None
    statement: str  # what the radios were, and so what the bundle can show
    passed: bool
    stopped_by: str | None  # the error that ended the checks early
    software: dict[str, str]
    checks: list[BundledCheck]
    assumptions: list[BundledAssumption]
    radios: list[BundledRadio]
