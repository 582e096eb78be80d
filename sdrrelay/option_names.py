"""The three spellings of the options for reading a recording or a table of links.

Each option is a flag of `sense` or `route`, an argument in Python and a key of a scenario. An error
message must suggest the spelling that works where the user is.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class OptionNames:
    sample_format: str
    sample_rate: str
    channel: str
    variable: str
    band: str  # includes an example of its value
    threshold: str
    columns: str
    tx_power: str
    form: str  # a format string for an option and its text value

    def given(self, option: str, value: str) -> str:
        """The option with its value, as the user would type it.

        >>> FLAGS.given(FLAGS.variable, "rx"), ARGUMENTS.given(ARGUMENTS.variable, "rx")
        ('--variable rx', 'variable="rx"')
        """
        return self.form.format(option, value)


FLAGS = OptionNames(
    sample_format="--format",
    sample_rate="--sample-rate",
    channel="--channel",
    variable="--variable",
    band="--band LOW:HIGH",
    threshold="--threshold-db",
    columns="--columns",
    tx_power="--tx-power-dbm",
    form="{} {}",
)
ARGUMENTS = OptionNames(
    sample_format="sample_format",
    sample_rate="sample_rate_hz",
    channel="channel",
    variable="variable",
    band="band_hz=(low, high)",
    threshold="threshold_db",
    columns="columns",
    tx_power="tx_power_dbm",
    form='{}="{}"',
)
SCENARIO_KEYS = OptionNames(
    sample_format="recording_format",
    sample_rate="recording_sample_rate_hz",
    channel="recording_channel",
    variable="recording_variable",
    band="`band_hz: [low, high]`",
    threshold="threshold_db",
    columns="channel.links.columns",
    tx_power="tx_power_dbm",
    form="`{}: {}`",
)
