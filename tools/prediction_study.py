#!/usr/bin/env python3
"""Hold `predict` against full replays of the same traces, and print the tables of docs/accuracy.md.

It takes about an hour on two cores, and 5 GB. Needs numpy and pandas with pyarrow.
"""

import argparse
import json
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, shrink
from scoring import HEADINGS, Summary, Trial, coverage, errors
from study_cases import Case, cases, write

EMPTY = "empty"


@dataclass(frozen=True)
class Method:
    title: str
    # From the link transmissions of the full replay.
    flags: Callable[[int], list[object]]
    least_buffer: int = 0


METHODS = {
    "tenth": Method("Budget of 1/10", lambda work: ["--budget", work // 10]),
    "hundredth": Method("Budget of 1/100, buffer 8000", lambda work: ["--budget", work // 100], 8000),
    "thin": Method("Plain thin at 0.1", lambda _: ["--alpha", 0.1, "--sampling", "independent"]),
    "slow": Method("Plain slow at 0.1", lambda _: ["--alpha", 0.1, "--law", "slow"]),
}


def full_replay(case: Case, folder: Path) -> Summary:
    """A folder that has been used before keeps its traces and their full replays."""
    saved = folder / "full.json"
    if not saved.exists():
        folder.mkdir(parents=True, exist_ok=True)
        scenario = write(case, folder)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            summary = shrink("replay", scenario, "--threads", 1, "-o", f"{scratch}/out")
            flows = pd.read_parquet(f"{scratch}/out/flows.parquet", columns=["fct", "ideal_fct"]).dropna()
        ideal = flows["ideal_fct"]
        summary[EMPTY] = {"fct_mean": ideal.mean(), "fct_p50": ideal.median(), "fct_p99": ideal.quantile(0.99)}
        saved.write_text(json.dumps(summary))
    full: Summary = json.loads(saved.read_text())
    return full


def trials(case: Case, folder: Path, methods: list[str]) -> dict[str, Trial]:
    full = full_replay(case, folder)
    formula = [row | {"value": full[EMPTY].get(row["metric"], 0.0)} for row in full["metrics"]]
    done = {EMPTY: Trial(case.name, full, {"metrics": formula})}
    for name in (name for name in methods if case.buffer >= METHODS[name].least_buffer):
        flags = METHODS[name].flags(full["link_transmissions"])
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            summary = shrink("predict", folder / "net.toml", *flags, "--threads", 1, "-o", f"{scratch}/out")
        (folder / f"{name}.json").write_text(json.dumps(summary))
        done[name] = Trial(case.name, full, summary)
    return done


def warnings_and_cost(group: list[Trial]) -> list[str]:
    far = [trial for trial in group if abs(trial.error("fct_mean")) > 20]
    near = [trial for trial in group if abs(trial.error("fct_mean")) <= 5]
    warned = [f"{sum(bool(trial.warnings()) for trial in some)} of {len(some)}" for some in (far, near)]
    shares = ([trial.share(cost) for trial in group] for cost in ("link_transmissions", "cpu_seconds"))
    return warned + [f"1/{1 / np.median(all):.0f}, 1/{1 / max(all):.0f}" for all in shares]


def failure(trial: Trial) -> list[str]:
    return [trial.name.rsplit("-", 2)[0], *trial.cells(), ", ".join(f"`{code}`" for code in trial.warnings())]


def report(groups: dict[str, list[Trial]]) -> None:
    titled = {METHODS[name].title: group for name, group in groups.items() if name != EMPTY and group}
    with_formula = titled | {"Formula for an empty network": groups[EMPTY]}
    print_table(f"Method | Cases | {HEADINGS}", ([t, str(len(g)), *errors(g)] for t, g in with_formula.items()))
    print_table(f"Coverage (half-width) | {HEADINGS}", ([t, *coverage(g)] for t, g in titled.items()))
    print_table(
        "Method | Warned, of those over 20% off | Warned, of those within 5% | Work | CPU time",
        ([title, *warnings_and_cost(group)] for title, group in titled.items()),
    )
    for name in (name for name in ("tenth", "hundredth") if name in groups):
        failed = [trial for trial in groups[name] if abs(trial.error("fct_mean")) > 10 or not trial.covers("fct_mean")]
        print_table(f"{METHODS[name].title} | {HEADINGS} | Warnings", map(failure, failed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the method was tuned on 7")
    parser.add_argument("--seconds", type=int, default=1200, help="the length of each trace")
    parser.add_argument("--variants", type=int, default=8, help="cases for each of the seven kinds of trace")
    parser.add_argument("--only", default="", metavar="PATTERN", help="the cases whose names match")
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=list(METHODS))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path("target/study"), help="keeps the full replays")
    args = parser.parse_args()
    chosen = [case for case in cases(args.seed, args.seconds, args.variants) if re.search(args.only, case.name)]
    with ThreadPoolExecutor(args.jobs) as pool:
        done = list(pool.map(lambda case: trials(case, args.folder / case.name, args.methods), chosen))
    report({name: [case[name] for case in done if name in case] for name in [*args.methods, EMPTY]})


if __name__ == "__main__":
    main()
