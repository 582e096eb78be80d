"""`sdrrelay radios`: list the Plutos that can be reached."""

from dataclasses import asdict

from sdrrelay.cli.common import JsonOption, console, print_json


def radios(json: JsonOption = False) -> None:
    """List the Plutos on USB and on the local network.

    It shows each radio's serial number and URI, either of which names the radio in a scenario. It
    changes no setting and transmits nothing.
    """
    from rich.table import Table

    from sdrrelay.radio.pluto.address import attached_plutos, distinct_serials

    plutos = attached_plutos()
    if json:
        print_json({"format_version": 1, "radios": [asdict(pluto) for pluto in plutos]})
    elif plutos:
        table = Table(box=None, pad_edge=False)
        table.add_column("serial", no_wrap=True)
        table.add_column("uri", no_wrap=True)
        table.add_column("description")
        for pluto in plutos:
            table.add_row(pluto.serial or "unknown", "\n".join(pluto.uris), pluto.description)
        console().print(table)
        if len(distinct_serials(plutos)) < len(plutos):
            print(
                "Name a radio that has no serial number of its own by its uri. If it is on both "
                "USB and the network, it is listed twice."
            )
    else:
        print(
            "No Pluto found. Use the radio's middle USB socket, install the udev rule from "
            "hardware/, and stop any program that has it open.\n"
            "Virtual Plutos and those on other subnets are not listed: name them by uri."
        )
