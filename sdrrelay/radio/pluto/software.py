"""The versions of the software on this host that sdrrelay uses to drive a radio."""

import platform
from importlib.metadata import PackageNotFoundError, version

from sdrrelay.errors import RunError
from sdrrelay.radio.pluto.library import load_libraries

_PACKAGES = (
    "sdrrelay",
    "pyadi-iio",
    "pylibiio",
    "numpy",
    "scipy",
    "numba",
    "pydantic",
    "typer",
    "pyzmq",
    "msgspec",
)


def software_versions() -> dict[str, str]:
    versions = {"Python": platform.python_version(), "system": platform.platform()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            versions[package] = "not installed"
    try:
        iio, _ = load_libraries()
    except RunError as error:
        return versions | {"libiio": str(error)}
    libiio = "{}.{} ({})".format(*iio.version)
    return versions | {"libiio": libiio, "libiio backends": " ".join(iio.backends)}
