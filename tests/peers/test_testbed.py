"""The testbed delivers every byte, and leaves nothing behind. Nothing here depends on timing. It needs root."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest
from common import SHRINK, metric, shrink

NETWORK = """
duration = "4s"
warmup = "0s"
engine.name = "testbed"
traffic.flows = "flows.csv"
link = [
  { from = "a", to = "b", capacity = "20Mbps", delay = "2ms", queue = "fq_codel" },
  { from = "b", to = "c", capacity = "10Mbps", delay = "3ms", buffer = "200p" },
]
group = [
  { name = "web", from = "a", to = "c", rtt = "40ms", default = true },
  { name = "back", from = "c", to = "b", rtt = "60ms", tcp.algorithm = "reno" },
]
"""
FLOWS = """start,bytes,reverse_bytes,group,rtt,protocol,duration,exchanges,mss
0.0,300000,0,,,,,,
0.1,0,200000,,0.08,,,,
0.2,0,0,,,,,,
0.3,900,50000,back,,,,0:300:0.02:20000 0.1:0:0:10000 0.05:600:*:20000,
0.4,30000,1000,,,udp,0.5,,
0.5,5360,0,back,,,,,536
"""


def namespaces():
    """Those that any process or descriptor holds."""
    return set(
        subprocess.run(["lsns", "-t", "net", "-no", "NS"], capture_output=True, text=True, check=False).stdout.split()
    )


def host_state():
    commands = [
        ["ip", "-o", "link"],
        ["ip", "route", "show", "table", "all"],
        ["ip", "netns"],
        ["sysctl", "net.ipv4.tcp_rmem"],
    ]
    return [subprocess.run(command, capture_output=True, check=True).stdout for command in commands]


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def folder():
    """It may be used by anyone. Afterwards, the host must be as it was."""
    before, others = host_state(), namespaces()
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        Path(name, "net.toml").write_text(NETWORK)
        Path(name, "flows.csv").write_text(FLOWS)
        os.chmod(name, 0o777)
        yield Path(name)
    # Another program's namespace, such as a browser's, may end meanwhile.
    wait_until(lambda: host_state() == before and namespaces() <= others)


def assert_all_arrived(folder):
    flows = pd.read_parquet(folder / "flows.parquet").sort_values("flow")
    assert list(flows["delivered_bytes"]) == [300000, 200000, 0, 50900, 31000, 5360]
    assert list(flows["fct"].notna()) == [True, True, True, True, False, True]
    assert [len(times) for times in flows["response_times"]] == [1, 1, 0, 3, 0, 1]
    return flows


def test_every_kind_of_flow_arrives_whole_and_no_sooner_than_it_can(folder):
    run = shrink("replay", folder / "net.toml", "-o", folder / "out")
    flows = assert_all_arrived(folder / "out")
    assert (flows["fct"].fillna(9) >= [0.24, 0.16 + 0.16, 0.04, 0.12 + 0.17, 0, 0.12]).all()
    assert list(flows["algorithm"].fillna("")) == ["cubic", "cubic", "cubic", "reno", "", "reno"]
    assert metric(run, "b>c", "throughput") * 4 / 8 > 330000
    assert run["lateness"]["packet_max"] > 0
    shrink("replay", folder / "net.toml", "--engine", "packet", "-o", folder / "simulated")
    for table in ("metrics", "series"):
        real, simulated = (pd.read_parquet(folder / f"{name}/{table}.parquet") for name in ("out", "simulated"))
        pd.testing.assert_frame_equal(real[["name", "metric"]], simulated[["name", "metric"]])


def test_marks_and_windows_reach_the_kernel(folder):
    endless = ["--set", "traffic.flows=[]", "--set", "duration=2s", "--set", "group.web.long_lived=[{}]"]
    marking = ["--set", "tcp.ecn=true", "--set", "link.1.queue={kind='step',threshold=5}"]
    run = shrink("replay", folder / "net.toml", *endless, *marking, "-o", folder / "out")
    assert metric(run, "b>c", "mark_rate") > 0 and metric(run, "b>c", "queue_p99") < 150
    run = shrink("replay", folder / "net.toml", *endless, "--set", "tcp.max_window=4", "-o", folder / "out")
    assert 0 < metric(run, "web", "goodput") < 5 * 1448 * 8 / 0.04


def test_it_needs_no_root_where_user_namespaces_are_allowed_and_else_says_so(folder):
    program = shutil.copy(SHRINK, folder)
    replay = [program, "replay", "net.toml", "-o", "out"]
    subprocess.run(replay, cwd=folder, user=65534, group=65534, extra_groups=[], check=True)
    assert_all_arrived(folder / "out")
    # The limit is that of a user namespace of its own.
    forbid = 'echo 0 >/proc/sys/user/max_net_namespaces && exec "$@"'
    refused = subprocess.run(
        ["unshare", "-Ur", "sh", "-c", forbid, "sh", *replay[:-1], "no"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert refused.returncode == 1 and "allow user namespaces" in refused.stderr


def test_predict_says_how_long_it_takes_and_which_timers_stay(folder):
    slowed = ["predict", folder / "net.toml", "--set", "group.web.long_lived=[{}]", "--law", "slow", "--alpha", "0.5"]
    assert shrink(*slowed, "--dry-run")["seconds"] == 4
    done = subprocess.run(
        [SHRINK, *slowed, "--set", "duration=1s", "-o", folder / "out", "--json"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "1 s of real time" in done.stderr and "resent after 1 s and not 2 s" in done.stderr
    assert json.loads(done.stdout)["engine"] == "testbed"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_ended_leaves_no_process_and_no_namespace(folder, ending):
    endless = ["--set", "duration=60s", "--set", "group.web.long_lived=[{count=5}]"]
    with subprocess.Popen([SHRINK, "replay", "net.toml", *endless, "-o", "out"], cwd=folder) as run:

        def children():
            listing = ["pgrep", "--parent", str(run.pid)]
            return subprocess.run(listing, capture_output=True, text=True, check=False).stdout.split()

        wait_until(lambda: len(children()) == 2 and Path(f"/proc/{children()[0]}/net/tcp").read_text().count("\n") > 5)
        held = [Path(f"/proc/{child}/ns/net") for child in children()]
        run.send_signal(ending)
    wait_until(lambda: not any(namespace.exists() for namespace in held))
    left = {path.name for path in folder.iterdir()} - {"net.toml", "flows.csv"}
    assert left == set() if ending == signal.SIGINT else all(name.startswith(".shrink-staging-") for name in left)


def test_what_cannot_run_is_refused_with_the_remedy(folder):
    (folder / "broken.csv").write_text("start,bytes,group\n" + "0,1,web\n" * 9000 + "1,1,nowhere\n")
    for flags, expected in [
        (["--set", "tcp.algorithm=yeah"], "modprobe tcp_yeah"),
        (["--set", "tcp.algorithm=fast"], "Linux lacks"),
        (["--set", "tcp.algorithm=vegas", "--engine", "packet"], "--engine testbed"),
        (["--flows", folder / "broken.csv", "--set", "group.web.default=false"], "nowhere"),
        (
            [
                "--capacity",
                "100Gbps",
                "--set",
                "link.1.buffer=1GB",
                "--set",
                "duration=60s",
                "--set",
                "group.web.udp=[{count=50,rate='1Gbps'}]",
            ],
            "--alpha 0.0",
        ),
    ]:
        with pytest.raises(SystemExit, match=expected):
            shrink("replay", folder / "net.toml", *flags, "-o", folder / "out")
    assert not (folder / "out").exists()


def test_a_flows_own_rate_and_window_hold_from_its_first_segment(folder):
    (folder / "flows.csv").write_text("start,bytes,max_rate,receive_window\n0,14000,100000,\n0,50000,,3000\n")
    shrink("replay", folder / "net.toml", "--set", "tcp.max_window=1000000", "-o", folder / "out")
    assert (pd.read_parquet(folder / "out/flows.parquet").sort_values("flow")["fct"] > [1.0, 0.6]).all()
