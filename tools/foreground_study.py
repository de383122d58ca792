#!/usr/bin/env python3
"""Hold foreground flows on a thinned link against full scale: in the packet engine, and as curl and iperf3 in `shell`."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from statistics import fmean, median

import pandas as pd
from common import SHRINK, metric, print_table, shrink

SECONDS, RTT = 60, 0.06
TRAFFIC = ["--capacity", "1Gbps", "--load", 0.8, "--rtt", "40ms..100ms", "--sizes", "lognormal:mean=30kB,sigma=1.2"]
NETWORK = f"""
duration = "{SECONDS}s"
warmup = "3s"
traffic.flows = "flows.parquet"
link = [{{ from = "client", to = "server", capacity = "1Gbps", buffer = "5800p" }}]
group = [
  {{ name = "rest", from = "client", to = "server", rtt = "60ms", default = true }},
  {{ name = "mine", from = "client", to = "server", rtt = "60ms", foreground = true }},
]
"""
# The bytes of each transfer, and the seconds between them. No size stands for one endless flow.
CASES = {"100 kB": (100_000, 0.5), "1 MB": (1_000_000, 1.0), "10 MB": (10_000_000, 3.0), "endless": (0, 0.0)}
ALPHAS = [0.1, 0.02]
# In one write, as the engine's server does. A header of its own would take one more round of slow start.
SERVER = """
import socket
with socket.create_server(("", 80)) as listener:
    while True:
        with listener.accept()[0] as client:
            client.recv(999)
            client.sendall(b"HTTP/1.0 200 OK\\r\\n\\r\\n" + bytes(100_000))
"""


def set_up(folder: Path, seed: int, size: int, gap: float) -> Path:
    """All data goes from the server, as downloads do."""
    shrink(
        "generate", *TRAFFIC, "--duration", f"{SECONDS}s", "--download", "--seed", seed, "-o", folder / "rest.parquet"
    )
    flows = pd.read_parquet(folder / "rest.parquet", columns=["start", "bytes", "reverse_bytes", "rtt"])
    starts = [3 + gap * count for count in range(int((SECONDS - 6) / gap))] if size else []
    mine = pd.DataFrame({"start": starts, "bytes": 100, "reverse_bytes": size, "rtt": RTT, "group": "mine"})
    tables = [flows.assign(group="rest"), *([mine] if size else [])]
    pd.concat(tables).sort_values("start").to_parquet(folder / "flows.parquet", index=False)
    endless = 'from = "server", to = "client", rtt = "60ms", long_lived = [{}], foreground'
    usual = 'from = "client", to = "server", rtt = "60ms", foreground'
    (folder / "net.toml").write_text(NETWORK if size else NETWORK.replace(usual, endless))
    return folder / "net.toml"


def in_the_engine(folder: Path, seeds: range) -> dict[str, float]:
    rows, truths = [], {}
    for name, (size, gap) in CASES.items():
        wanted = "fct_mean" if size else "flow_throughput_mean"
        figures, covered = [], []
        for seed in seeds:
            scenario, out = set_up(folder, seed, size, gap), ["-o", folder / "out"]
            own = [metric(shrink("replay", scenario, *out), "mine", wanted)]
            for alpha in ALPHAS:
                run = shrink("predict", scenario, "--alpha", alpha, *out)
                bar = next(row for row in run["metrics"] if (row["name"], row["metric"]) == ("mine", wanted))
                covered.append(bar["low"] <= own[0] <= bar["high"])
                # Without the key, the same flows load the thinned link in full.
                small = folder / "small.toml"
                shrink("scale", scenario, "--alpha", alpha, "-o", small)
                plain = shrink("replay", small, "--set", "group.foreground=false", *out)
                own += [bar["value"], metric(plain, "mine", wanted)]
            figures.append(own)
        truth, *others = (fmean(column) for column in zip(*figures, strict=True))
        truths[name] = truth
        whole = f"{1e3 * truth:.0f} ms" if size else f"{truth / 1e6:.0f} Mb/s"
        rows.append([name, whole, *(f"{own / truth - 1:+.0%}" for own in others), f"{sum(covered)} of {len(covered)}"])
    headings = " | ".join(f"Alpha {alpha} | With full weight" for alpha in ALPHAS)
    print_table(f"Transfer | Full scale | {headings} | Bars hold", rows)
    return truths


def in_the_shell(folder: Path, truths: dict[str, float]) -> None:
    (folder / "server.py").write_text(SERVER)
    curl = "for n in $(seq 60); do curl -so /dev/null -w '%{time_total}\\n' $SHRINK_SERVER; done"
    iperf = "iperf3 -c $SHRINK_SERVER -R -t 40 -J"

    def shell(server: str, script: str) -> str:
        link = ["--capacity", "1Gbps", "--buffer", "5800p", "--set", "group.rtt=60ms", "--alpha", "0.1"]
        command = [SHRINK, "shell", "rest.parquet", *link, "--server", f"{server} >/dev/null 2>&1", "-q"]
        return subprocess.check_output([*command, "--", "sh", "-c", script], cwd=folder, text=True)

    time = median(map(float, shell("python3 server.py", curl).split()))
    # An `fct` ends when the last ACK reaches the server, and curl's time when the last byte reaches the client.
    fct = truths["100 kB"]
    print(f"\ncurl: {1e3 * time:.0f} ms; full scale: {1e3 * (fct - RTT / 2):.0f} ms, or an fct of {1e3 * fct:.0f} ms")
    rate = json.loads(shell("iperf3 -s", iperf))["end"]["sum_received"]["bits_per_second"]
    print(f"iperf3: {rate / 1e6:.0f} Mb/s; full scale: {truths['endless'] / 1e6:.0f} Mb/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    # The constant of the error bars was fitted on seeds 1 to 4.
    seeds = range(11, 11 + parser.parse_args().seeds)
    with tempfile.TemporaryDirectory() as scratch:
        in_the_shell(Path(scratch), in_the_engine(Path(scratch), seeds))


if __name__ == "__main__":
    main()
