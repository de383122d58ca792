"""A sweep or a prediction gives the same tables, whether it runs here, on Slurm or under Snakemake. Slurm needs root."""

import json
import shutil
import subprocess
import sys
import tempfile

import pandas as pd
import pytest
from common import ROOT, SHRINK, shrink

AWKWARD = 'it\'s "$HOME" `id` 100%a'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / AWKWARD).mkdir()
    return tmp_path / AWKWARD


def assert_same_tables(one, other, tables=("sweep", "effects")):
    for table in tables:
        first, second = (pd.read_parquet(folder / f"{table}.parquet") for folder in (one, other))
        assert len(first) > 0
        pd.testing.assert_frame_equal(first, second)


def on_slurm(*arguments):
    alone = ["unshare", "--net", "--pid", "--kill-child", "--mount-proc", "sh", ROOT / "tests/peers/slurm.sh"]
    with tempfile.TemporaryDirectory(dir="/tmp") as daemons:
        subprocess.run([*alone, daemons, SHRINK, *arguments], check=True, timeout=180)


def test_a_prediction_on_slurm_equals_that_of_one_process(folder):
    trace = folder / "flows.parquet"
    shrink("generate", "--capacity", "50Mbps", "--duration", "120s", "--rtt", "20ms..80ms", "-o", trace)
    predict = ["predict", trace, "--capacity", "50Mbps", "--slices", "6"]
    shrink(*predict, "-o", folder / "here")
    on_slurm(*predict, "--slurm", "--shards", "3", "-o", folder / "there")
    assert_same_tables(folder / "here", folder / "there", ("metrics", "flows", "series", "distributions"))


def test_slurm_runs_the_shards_and_then_the_merge(folder):
    trace = shutil.copy(ROOT / "traces/web.pcap.zst", folder / f"{AWKWARD}.pcap.zst")
    sweep = ["sweep", trace, "--vary", "capacity=80Mbps,1Gbps", "--vary", "queue=droptail,red,codel"]
    sweep += ["--set", f"group.name={AWKWARD}"]
    shrink(*sweep, "-o", folder / "here")
    slurm = [
        "--slurm",
        "--shards",
        "3",
        "--sbatch=--time=5",
        "--sbatch",
        f"--comment={AWKWARD}",
        "-o",
        folder / "there",
    ]
    on_slurm(*sweep, *slurm)
    assert len(list((folder / "there/logs").iterdir())) == 4
    assert_same_tables(folder / "here", folder / "there")
    assert AWKWARD in set(pd.read_parquet(folder / "there/sweep.parquet")["name"])


def test_snakemake_goes_from_traces_to_a_report(folder):
    (folder / "traces").mkdir()
    names = [f"a, {AWKWARD}.pcap", "b.parquet"]
    for seed, name in enumerate(names):
        shrink("generate", "--capacity", "10Mbps", "--duration", "5s", "--seed", seed, "-o", folder / "traces" / name)
    flags = ["--vary", "capacity=10Mbps,20Mbps", "--rtt", "40ms", "--set", f"group.name={AWKWARD}"]
    config = {"shrink": SHRINK, "traces": str(folder / "traces"), "output": str(folder / "study"), "flags": flags}
    (folder.parent / "study.json").write_text(json.dumps(config | {"shards": 3}))
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "tools/Snakefile", "--cores", "2"]
    subprocess.run([*snakemake, "--configfile", "study.json"], cwd=folder.parent, check=True, timeout=180)
    assert "Sweep" in (folder / "study/report.html").read_text()
    tables = (json.dumps(str(folder / f"study/tables/{name}.parquet")) for name in names)
    shrink("sweep", "--vary", "trace=" + ",".join(tables), *flags, "-o", folder / "here")
    assert_same_tables(folder / "here", folder / "study/sweep")
