"""`sdrrelay keys`: the keys of a coordinator and its agents."""

from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, print_json, say
from sdrrelay.errors import InputError


def keys(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="The folder to write the keys in. Runs look in ~/.config/sdrrelay/keys, unless "
            "the scenario sets wire.keys.",
        ),
    ],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME...", help="A name for each agent, normally the name of its node."
        ),
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the agents' names from this scenario.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Make the keys that encrypt and authenticate the connections to agents.

    An agent (`sdrrelay agent`) drives a radio on another host. The coordinator is the host on which
    you type `sdrrelay run`. Each gets a folder of keys: copy an agent's folder to its host.
    Existing keys are kept.
    """
    from sdrrelay.agents.keys import COORDINATOR_FOLDER, default_folder, write_keys

    wanted = [*(names or ()), *(_names_in(scenario) if scenario else ())]
    if not wanted:
        raise InputError("name the agents, as in `sdrrelay keys DIR source relay`, or a --scenario")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder: choose another name")
    made = write_keys(folder, wanted)
    if json:
        entries = [{"name": n, "folder": str(folder / n), "new": new} for n, new in made.items()]
        print_json({"format_version": 1, "keys": entries})
        return
    for name, is_new in made.items():
        use = "stays on this host" if name == COORDINATOR_FOLDER else "goes to that agent's host"
        say(f"{folder / name}: {'new' if is_new else 'kept'}; it {use}")
    if folder.resolve() != default_folder().resolve():
        say(f"In the scenario, set wire.keys to {(folder / COORDINATOR_FOLDER).resolve()}")


def _names_in(path: Path) -> list[str]:
    """The names of the scenario's agents or, if it has no agents yet, of all its radios."""
    from sdrrelay.scenario.files import load_scenario
    from sdrrelay.testbed.plutos import BenchAddress, spare_addresses

    scenario = load_scenario(path)
    spares = spare_addresses(scenario)
    pairs = zip(scenario.node_names, scenario.nodes, strict=True)
    nodes = [BenchAddress(name, agent=node.agent) for name, node in pairs if node.agent]
    named = [address.key_name for address in nodes + spares if address.agent]
    return named or [*scenario.node_names, *(spare.name for spare in spares)]
