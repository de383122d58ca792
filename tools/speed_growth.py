#!/usr/bin/env python3
"""Show how time and memory grow when a flow table is ten times as long, at the same load."""

import tempfile
from pathlib import Path

from common import SHRINK, Cost, measure, median, shrink

LINK = ["--capacity", "100Mbps"]


def cost(command: str, seconds: int, suffix: str, scratch: Path) -> Cost:
    table = scratch / f"flows.{suffix}"
    shrink("generate", *LINK, "--duration", f"{seconds}s", "--sizes", "lognormal:mean=15kB", "-o", table)
    return median([measure(SHRINK, command, table, *LINK, "-o", scratch / "out") for _ in range(3)])


def main() -> None:
    for command, suffix in [("replay", "parquet"), ("replay", "csv"), ("predict", "parquet"), ("predict", "csv")]:
        with tempfile.TemporaryDirectory() as scratch:
            short, long = (cost(command, seconds, suffix, Path(scratch)) for seconds in (60, 600))
        print(
            f"{command:8}{suffix:8}"
            f"time {short.cpu_seconds:.2f} -> {long.cpu_seconds:.2f} s (x{long.cpu_seconds / short.cpu_seconds:.1f}), "
            f"memory {short.peak_megabytes:.1f} -> {long.peak_megabytes:.1f} MB "
            f"(x{long.peak_megabytes / short.peak_megabytes:.2f})"
        )


if __name__ == "__main__":
    main()
