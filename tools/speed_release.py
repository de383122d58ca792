#!/usr/bin/env python3
"""Run the default path in turns with release 0.1, and print the ratios."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median as middle

import pyarrow.parquet as pq
from common import ROOT, SHRINK, measure, median, print_table, shrink

RELEASE = "12fa598"
TRAFFIC = ["--load", 0.8, "--rtt", "20ms..200ms", "--sizes", "lognormal:mean=57kB,sigma=1.8"]


def build_release(folder: Path) -> str:
    source = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
    subprocess.run(["cargo", "build", "--release", "--locked", "--quiet"], cwd=folder, check=True)
    return str(folder / "target/release/shrink")


def make_trace(folder: Path, capacity: str, seconds: int) -> Path:
    path = folder / f"{capacity}-{seconds}.parquet"
    shrink("generate", "--capacity", capacity, *TRAFFIC, "--duration", f"{seconds}s", "-o", path)
    return path


def as_foreign(table: Path) -> Path:
    """The same flows as another program would write them."""
    path = table.with_name("foreign.parquet")
    pq.write_table(pq.read_table(table, columns=["start", "bytes", "rtt"]).replace_schema_metadata(), path)
    return path


def compare(old: str, name: str, turns: int, command: list[object], work: str | None = None) -> list[str]:
    costs = [[measure(binary, *command) for binary in (old, SHRINK)] for _ in range(turns)]
    then, now = (median(list(own)) for own in zip(*costs, strict=True))
    gain = middle(before.cpu_seconds / after.cpu_seconds for before, after in costs)
    rate = f"{shrink(*command)[work] / now.cpu_seconds / 1e6:.1f} M {work.replace('_', ' ')}" if work else ""
    memory = f"{now.peak_megabytes:.0f} MB ({now.peak_megabytes / then.peak_megabytes:.2f})"
    return [name, f"{now.cpu_seconds:.2f} s", f"{gain:.2f}", rate, memory]


def wall_seconds(*command: object) -> float:
    began = time.perf_counter()
    shrink(*command)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--old", default=os.environ.get("SHRINK_0_1"), help="0.1's binary; by default it is built")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--no-hour", action="store_true", help="leave out the longest run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, turns = Path(scratch), options.turns
        old, out = options.old or build_release(folder), ["-o", folder / "out"]
        slow, fast = (
            ["replay", "--flows", make_trace(folder, capacity, seconds), "--capacity", capacity, *out]
            for capacity, seconds in (("1Gbps", 120), ("10Gbps", 20))
        )
        long, link = make_trace(folder, "1Gbps", 1480), ["--capacity", "1Gbps", *out]
        hundredth = ["predict", as_foreign(long), "--budget", "1.93e6", *link]
        transfers = ["replay", "--flows", long, "--engine", "transfer", *link]
        rows = [
            compare(old, "replay at 1 Gb/s", turns, [*slow, "--threads", 1], "link_transmissions"),
            compare(old, "replay at 10 Gb/s", turns, [*fast, "--threads", 1], "link_transmissions"),
            compare(old, "predict at 1/100 of the work", turns, hundredth),
            compare(old, "transfer engine", turns, transfers, "flows"),
        ]
        if not options.no_hour:
            hour = ["predict", make_trace(folder, "10Gbps", 3600), "--capacity", "10Gbps", *out]
            rows.append(compare(old, "predict an hour at 10 Gb/s", 1, hour))
        print_table("Work | CPU time | Times as fast as 0.1 | In a CPU second | Memory (to 0.1's)", rows)
        gains = [wall_seconds(*fast, "--threads", 1) / wall_seconds(*fast, "--threads", 2) for _ in range(turns)]
        print(f"\nAt 10 Gb/s, two threads gain {middle(gains):.2f} ({min(gains):.2f} to {max(gains):.2f})")


if __name__ == "__main__":
    main()
