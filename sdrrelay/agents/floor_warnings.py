"""Warnings about an uncalibrated radio whose received level is not the nominal noise floor."""

from sdrrelay.phy.first_floor import Doubt, FirstFloor

_REASONS = {
    Doubt.UNSTEADY: "it is not steady",
    Doubt.COLOURED: "its spectrum is not flat",
    Doubt.LOUD: "it is more than sensing.floor_tolerance_db allows",
    Doubt.ALONE: "it is far higher than another radio's",
}


def floor_warning(name: str, found: FirstFloor, *, has_serial: bool) -> str:
    cure = _cure(found, has_serial)
    side = "above" if found.excess_db > 0 else "below"
    heard = f"{name} has no calibration, and hears a level {abs(found.excess_db):.0f} dB {side} "
    heard += "the nominal noise floor"
    if found.doubt is None:
        if found.stands_out:
            heard += " and far above another radio's"
        return (
            f"{heard}. That level is taken for its own noise, so a primary user that was "
            f"transmitting just now would not be detected. With all transmitters off, {cure}."
        )
    if found.doubt is Doubt.SILENT:
        return (
            f"{heard}. Its receiver may be deaf, so the node counts as busy and will not transmit. "
            f"Power the radio off and on, and {cure}."
        )
    return (
        f"{heard}. That level is taken for a primary user, since {_REASONS[found.doubt]}. If all "
        f"transmitters are off, {cure}."
    )


def _cure(found: FirstFloor, has_serial: bool) -> str:
    """The remedy to suggest.

    Calibrating does not help a radio without a serial number, because nothing can be stored for it.
    A level that is too high even for `calibrate` also needs a higher radio.noise_figure_db.
    """
    raised = f"raise radio.noise_figure_db by {found.excess_db:.0f} dB"
    if has_serial:
        if found.doubt is Doubt.LOUD and found.level_dbfs > found.most_dbfs:
            return f"{raised} and run `sdrrelay calibrate`"
        return "run `sdrrelay calibrate`"
    if found.doubt is Doubt.ALONE:
        return "raise sensing.floor_tolerance_db to the difference between the radios' levels"
    return raised if found.doubt is Doubt.LOUD else "start again"
