#!/usr/bin/env python3
"""Show how time and memory grow when a flow table is ten times as long, at the same load."""

import tempfile
from pathlib import Path

from common import SHRINK, Cost, measure, median, shrink

LINK = ["--capacity", "100Mbps"]


def costs(command: str, suffix: str, scratch: Path) -> list[Cost]:
    tables = {seconds: scratch / f"{seconds}.{suffix}" for seconds in (120, 1200)}
    for seconds, table in tables.items():
        shrink("generate", *LINK, "--duration", f"{seconds}s", "--sizes", "lognormal:mean=15kB", "-o", table)
    # In turns, so that a change in the machine's load touches both.
    turns = [[measure(SHRINK, command, t, *LINK, "-o", scratch / "out") for t in tables.values()] for _ in range(3)]
    return [median(list(runs)) for runs in zip(*turns, strict=True)]


def main() -> None:
    for command, suffix in [("replay", "parquet"), ("replay", "csv"), ("predict", "csv")]:
        with tempfile.TemporaryDirectory() as scratch:
            short, long = costs(command, suffix, Path(scratch))
        print(
            f"{command:8}{suffix:8}"
            f"time {short.cpu_seconds:.2f} -> {long.cpu_seconds:.2f} s (x{long.cpu_seconds / short.cpu_seconds:.1f}), "
            f"memory {short.peak_megabytes:.1f} -> {long.peak_megabytes:.1f} MB "
            f"(x{long.peak_megabytes / short.peak_megabytes:.2f})"
        )


if __name__ == "__main__":
    main()
