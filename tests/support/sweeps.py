"""Synthetic files in the forms of rtl_power and hackrf_sweep."""

from datetime import datetime, timedelta

NOON = datetime(2025, 3, 11, 12)
QUIET_DB, LOUD_DB = -40.0, -20.0


def row(time_s, low_hz, high_hz, levels_db, start=NOON, *, hackrf=False):
    """rtl_power repeats its last bin, and hackrf_sweep writes microseconds."""
    stamp = f"{start + timedelta(seconds=time_s):%Y-%m-%d, %H:%M:%S{'.%f' * hackrf}}"
    width_hz = (high_hz - low_hz) / len(levels_db)
    levels = ", ".join(f"{db:.2f}" for db in [*levels_db, *levels_db[-1:] * (not hackrf)])
    return f"{stamp}, {low_hz:.0f}, {high_hz:.0f}, {width_hz:.2f}, 20, {levels}\n"


def rtl_power(on_s, times_s=range(10), start=NOON):
    """Two rows to a sweep, from 913 to 917 MHz, with a user from 915 to 915.5 MHz."""
    lines = []
    for time_s in times_s:
        user_db = LOUD_DB if any(a <= time_s < b for a, b in on_s) else QUIET_DB
        lines.append(row(time_s, 913e6, 915e6, [QUIET_DB] * 4, start))
        lines.append(row(time_s, 915e6, 917e6, [user_db, *[QUIET_DB] * 3], start))
    return "".join(lines)


def replaying(folder, on_s, times_s=range(10), **keys):
    """The keys of a primary user that replays such a file, which is written into the folder."""
    (folder / "sweeps.csv").write_text(rtl_power(on_s, times_s))
    return {"activity": "replay", "replay": {"file": str(folder / "sweeps.csv"), **keys}}
