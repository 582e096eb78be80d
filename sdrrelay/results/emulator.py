"""What a job on virtual Plutos stores of their emulator: `emulator.json`."""

from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.results.folders import SCENARIO_FILE
from sdrrelay.results.stored import StoredFile
from sdrrelay.scenario.files import load_scenario


class EmulatorFile(StoredFile):
    """What is needed to work out when the emulator's primary users were on during a job.

    The file has either all three figures, or the reason why they are unknown.
    """

    NAME = "emulator.json"
    ADVICE = ", so the primary users are shown at the wrong times"
    KEY_SETS = ("time_zero_s end_s power_at_0db_gain_dbm unknown_because",)

    time_zero_s: float | None = None  # the emulator's time at the job's time zero
    end_s: float | None = None  # the job's time when its radios were closed
    power_at_0db_gain_dbm: float | None = None  # what the virtual Plutos radiated
    unknown_because: str | None = None


def rehearsal_folder(reused: Path | None) -> Path | None:
    """The folder of a reused survey or plan, if that was measured on virtual Plutos."""
    folder = reused if reused is None or reused.is_dir() else reused.parent
    return folder if folder is not None and is_from_virtual_plutos(folder) else None


def is_from_virtual_plutos(folder: Path) -> bool:
    """Whether a job ran on virtual Plutos. For release 0.1.0, only its scenario shows that."""
    if (folder / EmulatorFile.NAME).exists():
        return True
    try:
        scenario = load_scenario(folder / SCENARIO_FILE)
    except InputError:
        return False
    serials = [node.serial or "" for node in scenario.nodes]
    return scenario.radio.virtual_only or any(text.startswith("virtual-") for text in serials)
