"""A campaign that is given in place of a scenario, and the reverse."""

from pathlib import Path

import pytest

from sdrrelay.campaigns.points import load_campaign
from sdrrelay.errors import InputError
from sdrrelay.scenario.files import load_scenario

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize(
    ("load", "name", "command"),
    [(load_scenario, "campaign.yaml", "campaign"), (load_campaign, "demo.yaml", "run")],
)
def test_one_line_names_the_right_command(load, name, command):
    with pytest.raises(InputError, match=f"run it with `sdrrelay {command}`") as caught:
        load(CONFIGS / name)
    assert "\n" not in str(caught.value)
