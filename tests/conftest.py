import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

collect_ignore = ["support/gnuradio_tone.py"]  # it is for GNU Radio's own Python


def pytest_addoption(parser):
    parser.addoption(
        "--bench",
        metavar="SCENARIO",
        help="Run the radio contract suite on the radios that this scenario names.",
    )
    parser.addoption(
        "--fault-cases",
        type=int,
        default=16,
        metavar="N",
        help="Run this many random chains with injected faults.",
    )
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="Fail a test that would skip for want of libiio or the test data.",
    )


@pytest.fixture(scope="session")
def missing(request):
    """Call with the reason when something optional is not installed."""
    return pytest.fail if request.config.getoption("--no-skips") else pytest.skip


@pytest.fixture(scope="session")
def test_data(missing):
    """The folder of public recordings and link tables."""
    folder = os.environ.get("SDRRELAY_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        missing("SDRRELAY_TEST_DATA does not name the folder of public recordings and link tables")
    return Path(folder)
