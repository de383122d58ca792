#!/usr/bin/env python3
"""Fail if a short replay or ingest takes over 5% more instructions than instructions.json records. Needs valgrind."""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path

from common import SHRINK, shrink

RECORD = Path(__file__).with_name("instructions.json")
MAX_GROWTH = 0.05
LINK = ["--capacity", "1Gbps"]
TRAFFIC = ["--load", 0.8, "--rtt", "20ms..200ms", "--sizes", "lognormal:mean=57kB,sigma=1.8"]


def instructions(folder: Path, *args: object) -> int:
    valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={folder / 'counts'}"]
    command = [*valgrind, SHRINK, *map(str, args), "--threads", "1"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return int(re.findall(r"I\s+refs:\s+([\d,]+)", log)[0].replace(",", ""))


def count(folder: Path) -> dict[str, int]:
    table, capture = folder / "flows.parquet", folder / "packets.pcap"
    shrink("generate", *LINK, *TRAFFIC, "--duration", "10s", "-o", table)
    shrink("generate", *LINK, *TRAFFIC, "--duration", "2s", "-o", capture)
    replay = ["replay", "--flows", table, *LINK, "--buffer", "1000p", "-o", folder / "run"]
    return {
        "linux": instructions(folder, *replay),
        "classic": instructions(folder, *replay, "--set", "tcp.stack=classic"),
        "ingest": instructions(folder, "ingest", capture, "-o", folder / "ingested.parquet"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="accept the counts as they are now")
    is_recording = parser.parse_args().record
    with tempfile.TemporaryDirectory() as scratch:
        counts = count(Path(scratch))
    if is_recording:
        RECORD.write_text(json.dumps(counts, indent=2) + "\n")
    recorded = json.loads(RECORD.read_text())
    growths = {name: now / recorded[name] - 1 for name, now in counts.items()}
    for name, growth in growths.items():
        print(f"{name:8}{counts[name]:>15,} instructions, {growth:+.1%}")
    if max(growths.values()) > MAX_GROWTH:
        raise SystemExit(f"That is over {MAX_GROWTH:.0%} more. Win it back or, if it is worth the cost, give --record.")


if __name__ == "__main__":
    main()
