#!/usr/bin/env python3
"""Test the paper's Theorem 1: under Poisson arrivals, the slow law keeps whole distributions.

Each trace of one set is replayed at full scale. Each of a second set is ten times as long, and is
predicted at alpha 0.1. The gap between the two sets' pooled distributions (Kolmogorov-Smirnov) is
then ranked among the gaps between random splits of all the runs, which chance alone explains.
Needs numpy and pandas with pyarrow.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, shrink
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ALPHA = 0.1
SECONDS = 300
SPLITS = 2000
TRAFFIC = ["--rate", 180, "--group", "grp1,grp2,grp3", "--sizes", "lomax:mean=11520B,shape=1.2,step=960B,max=9.6MB"]
DISTRIBUTIONS = [("all", "active_flows"), ("all", "fct"), ("r1>r2", "queue_length"), ("r2>r3", "queue_length")]


def run(scenario: Path, alpha: float, seed: int, scratch: Path) -> pd.DataFrame:
    duration, warmup = (f"{seconds / alpha:g}s" for seconds in (SECONDS, SECONDS / 10))
    flows, out = scratch / "flows.parquet", scratch / "out"
    shrink("generate", *TRAFFIC, "--duration", duration, "--seed", seed, "-o", flows)
    times = ["--set", f"duration={duration}", "--set", f"warmup={warmup}"]
    shrink("predict", scenario, "--flows", flows, *times, "--alpha", alpha, "--law", "slow", "--seed", seed, "-o", out)
    return pd.read_parquet(out / "distributions.parquet")


def cumulative(tables: list[pd.DataFrame], name: str, metric: str) -> tuple[Floats, Floats]:
    """Return a grid of values, and a row for each run with its share at or below each of them."""
    parts = [table[(table["name"] == name) & (table["metric"] == metric)] for table in tables]
    grid = np.unique(np.concatenate([part["low"] for part in parts]))
    rows = [np.bincount(np.searchsorted(grid, p["low"]), p["weight"], len(grid)).cumsum() for p in parts]
    return grid, np.array([row / row[-1] for row in rows])


def gap(shares: Floats) -> float:
    """Between the first half of the runs and the second."""
    first, second = np.split(shares, 2)
    return float(np.abs(first.mean(axis=0) - second.mean(axis=0)).max())


def quantiles(grid: Floats, shares: Floats) -> str:
    return " / ".join(f"{grid[np.searchsorted(shares.mean(axis=0), q)]:.3g}" for q in (0.1, 0.5, 0.9))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path, nargs="?", default=ROOT / "scenarios/short-flows-red.toml")
    parser.add_argument("--traces", type=int, default=40, help="in each set")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        alphas = [1.0] * args.traces + [ALPHA] * args.traces
        tables = [run(args.scenario, alpha, seed, Path(scratch)) for seed, alpha in enumerate(alphas)]
    random = np.random.default_rng(1)
    print("| Distribution | Full scale, p10 / p50 / p90 | Slow law | Gap | Random splits with a wider gap |")
    for name, metric in DISTRIBUTIONS:
        grid, shares = cumulative(tables, name, metric)
        wider = np.mean([gap(random.permutation(shares)) >= gap(shares) for _ in range(SPLITS)])
        full, slow = (quantiles(grid, half) for half in np.split(shares, 2))
        print(f"| `{metric}` of `{name}` | {full} | {slow} | {gap(shares):.3f} | {wider:.0%} |")


if __name__ == "__main__":
    main()
