#!/usr/bin/env python3
"""Hold predictions from packet-sampled IPFIX against the replay that it was exported from.

It prints the tables of docs/accuracy.md, in about five minutes on two cores. Needs numpy and pandas with pyarrow.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import ROOT, print_table, shrink
from scoring import FLOORS, HEADINGS, Summary, Trial, coverage, errors
from study_cases import LARGEST_FLOW, SIZE_LAWS, Case, load_over_time, traffic

KINDS = ["poisson", "swing", "surges", "clusters", "crowd", "elephants"]
RATES = [1, 100, 1000, 4096]
LINK = ["--capacity", "1Gbps", "--rtt", "50ms", "--threads", 1]
REQUEST = 300


def true_run(case: Case, folder: Path) -> Summary:
    """A folder that has been used before keeps its replay. The flows are downloads, as the exports have them."""
    saved = folder / "full.json"
    if not saved.exists():
        folder.mkdir(parents=True, exist_ok=True)
        random = np.random.default_rng(zlib.crc32(case.name.encode()))
        flows = traffic(case, random, 1.0, *load_over_time(case, random)).drop(columns="rtt")
        flows = flows[flows["start"] < case.seconds].rename(columns={"bytes": "reverse_bytes"}).assign(bytes=REQUEST)
        # An export has only the flows that ended, so the largest are given time to.
        flows = flows[(flows["reverse_bytes"] <= LARGEST_FLOW) | (flows["start"] < case.seconds - 20)]
        flows.to_parquet(folder / "flows.parquet", index=False)
        saved.write_text(json.dumps(shrink("replay", folder / "flows.parquet", *LINK, "-o", folder / "full")))
    full: Summary = json.loads(saved.read_text())
    return full


def trials(case: Case, folder: Path, rates: list[int]) -> dict[int, Trial]:
    full, done = true_run(case, folder), {}
    for rate in rates:
        export = folder / f"{rate}.ipfix"
        if not export.exists():
            # With one seed for all, every case would have the same luck with its SYNs.
            flags = ["--rate", str(rate), "--seed", str(zlib.crc32(case.name.encode()))]
            command = [sys.executable, str(ROOT / "tools/make_export.py"), str(folder / "full"), str(export), *flags]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            summary = shrink("predict", export, *LINK, "--seed", case.seed + 100, "-o", f"{scratch}/out")
        (folder / f"{rate}.json").write_text(json.dumps(summary))
        done[rate] = Trial(f"{case.kind}-{case.sizes}", full, summary)
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=4, help="the method was tuned on 1 to 3, and 7")
    parser.add_argument("--seconds", type=int, default=60, help="the length of each trace")
    parser.add_argument("--rates", type=int, nargs="+", default=RATES)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the cases whose names match")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--folder", type=Path, default=Path("target/export-study"), help="keeps the replays and exports"
    )
    args = parser.parse_args()
    cases = [Case(kind, law, 0, "droptail", "cubic", 1, args.seconds, args.seed) for kind in KINDS for law in SIZE_LAWS]
    cases = [case for case in cases if re.search(args.only, case.name)]
    with ThreadPoolExecutor(args.jobs) as pool:
        done = list(pool.map(lambda case: trials(case, args.folder / case.name, args.rates), cases))
    groups = {f"{rate:,}": [case[rate] for case in done] for rate in args.rates}
    print_table(f"Errors at 1 in | {HEADINGS}", ([rate, *errors(group)] for rate, group in groups.items()))
    print_table(f"Coverage (half-width) | {HEADINGS}", ([rate, *coverage(group)] for rate, group in groups.items()))
    failed = [(rate, t) for rate, group in groups.items() for t in group if not all(map(t.covers, FLOORS))]
    print_table(f"1 in | Case | {HEADINGS}", ([rate, trial.name, *trial.cells()] for rate, trial in failed))


if __name__ == "__main__":
    main()
