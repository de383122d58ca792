#!/usr/bin/env python3
"""Hold `predict` at a tenth of the work against full replays of real traces, and full replays against each other.

TRACES is a folder with the files that docs/accuracy.md lists. It prints that page's tables, in about five
minutes on two cores. Needs numpy.
"""

import argparse
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import print_table, shrink
from scoring import FLOORS, HEADINGS, Summary, Trial, coverage, errors

FILES = {
    "A": "caida-20150917-130700.parquet",
    "B": "caida-20150917-133500.parquet",
    "NASA": "nasa-http-19950801.parquet",
    "EPA": "epa-http-19950830.parquet",
    "Facebook": "facebook-hadoop-2010-kB.parquet",
    "UNI1": "uni1-pt8.parquet",
}


@dataclass(frozen=True)
class Setting:
    trace: str
    capacity: str
    flags: str = ""
    # The budget is the full replay's work over this.
    saving: int = 10

    @property
    def name(self) -> str:
        notes = [f"`{self.flags}`"] * bool(self.flags) + [f"at 1/{self.saving}"] * (self.saving != 10)
        return ", ".join([self.trace, self.capacity, *notes])

    def arguments(self, folder: Path) -> list[object]:
        # CAIDA's flows that were open already all start in its first seconds. Only UNI1 has round trips.
        usual = {"--from": "10s" if self.trace in "AB" else None, "--rtt": None if self.trace == "UNI1" else "50ms"}
        given = [word for flag, value in usual.items() if value and flag not in self.flags for word in (flag, value)]
        return [folder / FILES[self.trace], "--capacity", self.capacity, *given, *self.flags.split(), "--threads", 1]


SETTINGS = [
    Setting("A", "1.3Gbps"),
    Setting("B", "1.8Gbps"),
    Setting("A", "720Mbps"),
    Setting("B", "900Mbps"),
    Setting("B", "2Gbps", "--from 0s"),
    Setting("B", "9Gbps", "--growth 10"),
    Setting("B", "9Gbps", "--growth 10", saving=100),
    Setting("NASA", "185kbps"),
    Setting("EPA", "85kbps"),
    Setting("Facebook", "460Mbps"),
    Setting("UNI1", "20Mbps"),
    Setting("A", "850Mbps", "--rtt 80ms"),
    Setting("B", "1.2Gbps", "--rtt 30ms"),
    Setting("A", "2.4Gbps", "--growth 3"),
    Setting("B", "1Gbps", "--queue red"),
    Setting("A", "900Mbps", "--queue codel"),
    Setting("B", "1Gbps", "--set tcp.algorithm=bbr"),
    Setting("NASA", "600kbps", "--buffer 100p"),
]


def run(*arguments: object) -> Summary | None:
    """None if the budget is refused."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return shrink("predict", *arguments, "-o", f"{scratch}/out")
        except SystemExit as refusal:
            if "no method is sound" not in str(refusal):
                raise
            return None


def trials(setting: Setting, folder: Path, seeds: range) -> tuple[list[Trial], list[Trial]]:
    """The predictions that were not refused, and each full replay against the next seed's."""
    arguments = setting.arguments(folder)
    fulls = [full for seed in seeds if (full := run(*arguments, "--alpha", 1, "--seed", seed))]
    budget = fulls[0]["link_transmissions"] // setting.saving
    predictions = [run(*arguments, "--budget", budget, "--seed", seed) for seed in seeds]
    sampled = [Trial(setting.name, full, own) for full, own in zip(fulls, predictions, strict=True) if own]
    return sampled, [Trial(setting.name, fulls[n - 1], fulls[n]) for n in range(len(fulls)) if setting.saving == 10]


def cells(group: list[Trial]) -> list[str]:
    if not group:
        return ["refused"] + [""] * len(FLOORS)
    each = [f"{np.median([t.error(m) for t in group]):+.0f} ({sum(t.covers(m) for t in group)})" for m in FLOORS]
    return [*each, f"±{np.median([trial.half_width('fct_mean') for trial in group]):.0f}%"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, metavar="TRACES")
    parser.add_argument("--seed", type=int, default=31, help="the first of five; the method was tuned on lower ones")
    parser.add_argument("--only", default="", metavar="PATTERN", help="the settings whose names match")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    chosen, seeds = [s for s in SETTINGS if re.search(args.only, s.name)], range(args.seed, args.seed + 5)
    with ThreadPoolExecutor(args.jobs) as pool:
        done = dict(zip(chosen, pool.map(lambda setting: trials(setting, args.traces, seeds), chosen), strict=True))
    print_table(f"Setting | {HEADINGS} | Half-width of the mean", ([s.name, *cells(done[s][0])] for s in chosen))
    tenths = [trial for setting in chosen if setting.saving == 10 for trial in done[setting][0]]
    groups = {
        "A tenth of the work": tenths,
        "A full replay, against another seed": [t for s in chosen for t in done[s][1]],
    }
    print_table(f"Errors | Runs | {HEADINGS}", ([title, str(len(g)), *errors(g)] for title, g in groups.items()))
    print_table(f"Coverage (half-width) | {HEADINGS}", ([title, *coverage(g)] for title, g in groups.items()))


if __name__ == "__main__":
    main()
