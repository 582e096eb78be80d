"""Loading libiio and pyadi-iio, which fail obscurely when their versions do not match."""

from types import ModuleType

from sdrrelay.errors import RunError

_HOW_TO_INSTALL = (
    "Plutos need the C library libiio 0.24 to 0.26 (`sudo apt install libiio0` on Debian and "
    "Ubuntu, or `conda install -c conda-forge 'libiio-c<1'`) and its matching binding "
    "(`pip install pyadi-iio 'pylibiio>=0.25,<1'`). The `sim` and `link` backends need neither."
)


def load_libraries() -> tuple[ModuleType, ModuleType]:
    """The modules `iio` and `adi`, or a `RunError` that says how to install them."""
    try:
        import iio

        if iio.version[0] >= 1:
            raise RunError(
                f"libiio {iio.version[0]}.{iio.version[1]} is not supported, because with it "
                f"pyadi-iio delays each burst until the next is sent. {_HOW_TO_INSTALL}"
            )
        import adi
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise RunError(f"cannot load libiio ({error}). {_HOW_TO_INSTALL}") from None
    return iio, adi
