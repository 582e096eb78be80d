"""The time and memory that tables of links take, at the limits and beyond them.

python -m benchmarks.link_tables [--json]

Each table is read in a process of its own. Time is CPU time, over that which Python's `csv` module
takes to split the same text. Memory is the growth of the peak resident size, over the text's size.
"""

import argparse
import csv
import gzip
import json
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.reader import read_links
from sdrrelay.inputs.links.sheet import MAX_MEASUREMENTS


def long_table() -> Iterator[str]:
    yield "time_s,tx,rx,rssi_dbm\n"
    levels_dbm = np.random.default_rng(0).uniform(-95, -40, 1009)
    for row in range(MAX_MEASUREMENTS):
        yield f"{row / 1000:.3f},n{row % 50},n{(row + 1 + row // 50 % 49) % 50},"
        yield f"{levels_dbm[row % 1009]:.1f}\n"


def matrix() -> Iterator[str]:
    count, rng = int(MAX_MEASUREMENTS**0.5), np.random.default_rng(0)
    yield ",".join(["tx/rx", *(f"n{node}" for node in range(count))]) + "\n"
    for node in range(count):
        yield ",".join([f"n{node}", *map("{:.1f}".format, rng.uniform(-95, -40, count))]) + "\n"


def oversized() -> Iterator[str]:
    yield "tx,rx,loss\n"
    yield from ["a,b,50\n" * 100_000] * 140


TABLES = {"long.csv": long_table, "matrix.csv": matrix, "oversized.csv.gz": oversized}


def opened(path: Path, mode: str):
    return gzip.open(path, mode) if path.suffix == ".gz" else path.open(mode)


def measure(path: Path, text_bytes: int) -> dict[str, object]:
    start_s = time.process_time()
    with opened(path, "rt") as file:
        sum(1 for _ in csv.reader(file))
    split_s = time.process_time() - start_s
    before_kb, start_s = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    try:
        outcome = f"{len(read_links(path).losses(0.0, -100.0)):,} links"
    except InputError:
        outcome = "refused"
    cpu_s = time.process_time() - start_s
    memory_bytes = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb)
    return {
        "table": path.name,
        "outcome": outcome,
        "cpu_s": cpu_s,
        "time_ratio": cpu_s / split_s,
        "memory_mb": memory_bytes / 1e6,
        "memory_ratio": memory_bytes / text_bytes,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    options, results = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in TABLES.items():
            with opened(Path(folder, name), "wt") as file:
                text_bytes = sum(map(file.write, lines()))
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results.append(pool.apply(measure, (Path(folder, name), text_bytes)))
            if not options.json:
                print(
                    "{table}: {outcome} in {cpu_s:.2f} s ({time_ratio:.2f} times the split), with "
                    "{memory_mb:.0f} MB ({memory_ratio:.2f} times the text)".format(**results[-1]),
                    flush=True,
                )
    if options.json:
        print(json.dumps({"tables": results}, indent=2))


if __name__ == "__main__":
    main()
