#!/usr/bin/env python3
"""Replay one scenario in shrink and in ns-2 (Debian's `ns2`), and compare CPU time and memory."""

import argparse
import tempfile
from pathlib import Path

import ns2_reference
from common import ROOT, SHRINK, Cost, measure, median, shrink


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path, nargs="?", default=ROOT / "scenarios/long-flows-100Mbps.toml")
    scenario = parser.parse_args().scenario
    with tempfile.TemporaryDirectory() as scratch:
        replay = ["replay", scenario, "-o", Path(scratch, "run")]
        transmissions = shrink(*replay)["link_transmissions"]
        # Runs before and after ns-2's, so that a change in the machine's load touches both.
        costs = [measure(SHRINK, *replay) for _ in range(4)]
        peer = ns2_reference.reference(ns2_reference.Scenario(scenario), [1])
        costs += [measure(SHRINK, *replay) for _ in range(5)]
    ours, theirs = median(costs), Cost(peer["cpu_s"], peer["peak_rss_mb"])
    for name, cost, count in [("shrink", ours, transmissions), ("ns-2", theirs, peer["packets"]["link_transmissions"])]:
        rate = count / cost.cpu_seconds / 1e6
        print(f"{name:7}{cost.cpu_seconds:7.2f} CPU s{rate:7.2f} M transmissions/s{cost.peak_megabytes:7.1f} MB")
    print(f"shrink takes 1/{theirs.cpu_seconds / ours.cpu_seconds:.0f} of ns-2's time")


if __name__ == "__main__":
    main()
