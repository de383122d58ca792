#!/usr/bin/env python3
"""Hold `capacity` against scans of full replays, and `compare` against chance. Prints docs/accuracy.md's tables.

It takes about a minute on two cores. Needs numpy and pandas with pyarrow.
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table, shrink

METRICS = ["fct_mean", "fct_p50", "fct_p99", "queue_delay_mean", "drop_rate"]
SCAN_STEP = 1.01


@dataclass(frozen=True)
class Case:
    sizes: str
    megabits: int
    seconds: int
    network: list[str]
    metric: str
    limit: float
    target: str


CASES = [
    Case("lognormal:mean=30kB,sigma=1.5", 100, 60, ["--buffer", "1000p"], "fct_p99", 1.2, "fct_p99<1.2s"),
    Case("pareto:mean=30kB,shape=1.2,max=20MB", 50, 120, ["--buffer", "1000p"], "drop_rate", 1e-3, "drop_rate<0.1%"),
    Case("lognormal:mean=20kB,sigma=1.2", 50, 120, ["--buffer", "100p"], "drop_rate", 5e-3, "drop_rate<0.5%"),
    Case("lomax:mean=50kB,shape=1.5,max=20MB", 200, 40, ["--queue", "codel"], "fct_mean", 0.36, "fct_mean<360ms"),
]


def generate(case: Case, seed: int, folder: Path) -> Path:
    path = folder / "flows.parquet"
    flags = ["--capacity", f"{case.megabits}Mbps", "--duration", f"{case.seconds}s", "--rtt", "20ms..160ms"]
    shrink("generate", *flags, "--sizes", case.sizes, "--seed", seed, "-o", path)
    return path


def full_replay_meets(case: Case, trace: Path, capacity: float) -> bool:
    """Judged here from the tables, and not by `--require`."""
    out = trace.parent / "scan"
    run = shrink("replay", trace, "--capacity", f"{capacity:.0f}bps", *case.network, "-o", out)
    if case.metric == "drop_rate":
        return bool(max(row["value"] for row in run["metrics"] if row["metric"] == "drop_rate") < case.limit)
    flows = pd.read_parquet(out / "flows.parquet", columns=["start", "fct"])
    flows = flows[flows["start"] >= min(case.seconds / 10, 10)]
    age = case.seconds - flows["start"]
    times = flows["fct"].fillna(age[age > case.limit]).dropna()
    return bool((times.mean() if case.metric == "fct_mean" else times.quantile(0.99)) < case.limit)


def answer(found: dict[str, Any], least: float) -> str:
    low, high = (f"{found[end] / 1e6:g}" if found[end] else "?" for end in ("low", "high"))
    doubt = "".join(f", `{warning['code']}`" for warning in found["warnings"])
    return f"{found['value'] / least - 1:+.1%} ({low} to {high}), {len(found['runs'])} runs{doubt}"


def search_row(case: Case, seed: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        trace = generate(case, seed, Path(folder))
        search = ["capacity", trace, *case.network, "--target", case.target]
        found = [shrink(*search), shrink(*search, "--alpha", 0.3)]
        least = 0.75e6 * case.megabits
        while not full_replay_meets(case, trace, least):
            least *= SCAN_STEP
    return [f"`{case.sizes}`", f"`{case.target}`", f"{least / 1e6:.3g}", *(answer(one, least) for one in found)]


def differences(*arguments: object) -> dict[tuple[str, str], dict[str, Any]]:
    rows = shrink("compare", *arguments)["metrics"]
    kept = (row for row in rows if row["name"] in ("all", "client>server") and row["difference"] is not None)
    return {(row["variant"], row["metric"]): row for row in kept if row["metric"] in METRICS}


def in_noises(miss: float, row: dict[str, Any]) -> float:
    """Two runs that are far from any loss have neither a drop rate nor any noise in it."""
    return miss / max(float(row["noise"]), 1e-12)


def noise_rows(case: Case, seed: int) -> list[tuple[str, str, float]]:
    """For each difference, how many times its stated noise it is off by."""
    with tempfile.TemporaryDirectory() as folder:
        link = [generate(case, seed, Path(folder)), "--capacity", f"{0.95 * case.megabits}Mbps", *case.network]
        seeds = differences(*link, "--vary", "seed=1,2,3,4")
        vary = ["--vary", "capacity=" + ",".join(f"{share * case.megabits:g}Mbps" for share in (0.95, 1, 1.2))]
        full, sampled = differences(*link, *vary), differences(*link, *vary, "--alpha", 0.3)
    of_seeds = [("Another seed", key[1], in_noises(row["difference"], row)) for key, row in seeds.items()]
    misses = ((key[1], in_noises(row["difference"] - full[key]["difference"], row)) for key, row in sampled.items())
    return of_seeds + [("Another capacity, at alpha 0.3", metric, miss) for metric, miss in misses]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the noise was fitted on 7")
    parser.add_argument("--traces", type=int, default=5, help="of each kind, for `compare`")
    parser.add_argument("--no-search", action="store_true")
    args = parser.parse_args()
    with ThreadPoolExecutor(2) as pool:
        searches = pool.map(lambda case: search_row(case, args.seed), [] if args.no_search else CASES)
        print_table("Sizes | Target | Scan, Mb/s | `capacity` | With `--alpha 0.3`", searches)
        jobs = [(case, 100 * args.seed + trace) for case in CASES for trace in range(args.traces)]
        rows = [row for own in pool.map(lambda job: noise_rows(*job), jobs) for row in own]

    def cell(kind: str, metric: str) -> str:
        misses = np.abs([miss for *key, miss in rows if key == [kind, metric]])
        return f"{np.mean(misses <= 1):.0%} ({np.quantile(misses, 0.95):.2f})"

    kinds = dict.fromkeys(kind for kind, _, _ in rows)
    headings = " | ".join(f"`{metric}`" for metric in METRICS)
    print_table(f"Within the noise | {headings}", ([kind, *(cell(kind, name) for name in METRICS)] for kind in kinds))


if __name__ == "__main__":
    main()
