import os
import threading
import time

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from tests.support.chains import demo
from tests.support.loads import one_link, relay


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


@pytest.mark.parametrize("pieces", [[], [1_000_003], [10, 5000, 1]])
def test_all_that_is_written_to_a_pipe_arrives(tmp_path, pipe, pieces):
    contents = [np.random.default_rng(size).bytes(size) for size in pieces]

    def write():
        with pipe.open("wb", buffering=0) as file:
            for content in contents:
                file.write(content)
                time.sleep(0.25)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    summary, _ = relay(tmp_path / "run", **one_link(duration_s=600, traffic__file=str(pipe)))
    writer.join()
    assert (tmp_path / "run" / "received.bin").read_bytes() == b"".join(contents)
    assert summary.file_bytes == summary.delivered_bytes == sum(pieces)


def test_a_pipe_that_stays_open_delivers_what_it_has_and_says_so(tmp_path, pipe):
    with pipe.open("r+b", buffering=0) as file:
        file.write(b"hello")
        scenario = demo(**one_link(duration_s=0.3, traffic__file=str(pipe)))
        summary = run_scenario(scenario, tmp_path / "run")
    assert (tmp_path / "run" / "received.bin").read_bytes() == b"hello"
    assert summary.status == "failed" and "the pipe had not ended" in summary.reason


def test_one_pipe_cannot_feed_both_directions(tmp_path, pipe):
    traffic = {"file": str(pipe), "reverse": {"file": str(pipe)}}
    with pytest.raises(InputError, match="give each a pipe of its own"):
        run_scenario(demo(**one_link(traffic=traffic)), tmp_path / "run")
