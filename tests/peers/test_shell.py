"""Real programs run behind the links, and nothing of them remains. It needs root. `tools/foreground_study.py` times them."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
from common import SHRINK, shrink
from test_testbed import folder, wait_until  # noqa: F401

LINK = ["--capacity", "20Mbps", "--rtt", "60ms"]
WEB = "/usr/bin/python3 -m http.server 80"
# A time that no other process sleeps for.
NAP = f"sleep 9{os.getpid()}"


@pytest.fixture
def here(folder):  # noqa: F811
    """The command's folder, and its TMPDIR, in which nothing may be left."""
    (folder / "tmp").mkdir(mode=0o777)
    os.chmod(folder / "tmp", 0o777)
    yield folder
    wait_until(lambda: not naps())
    assert list((folder / "tmp").iterdir()) == []
    assert not list(folder.glob(".shrink*"))


def naps():
    return subprocess.run(["pgrep", "-fx", NAP], capture_output=True, check=False).stdout.split()


def start(here, *arguments, program=SHRINK, **options):
    environment = os.environ | {"TMPDIR": str(here / "tmp"), "SHELL": "/bin/sh"}
    return subprocess.Popen([program, "shell", *arguments], cwd=here, env=environment, text=True, **options)


def shell(here, *arguments, **options):
    with start(here, *arguments, stdout=subprocess.PIPE, **options) as process:
        return process.communicate(timeout=120)[0], process.returncode


def test_tcp_udp_and_ping_cross_the_links_and_are_reported(here):
    (here / "file").write_bytes(bytes(500_000))
    script = """
        curl -so /dev/null -w '%{time_connect} %{time_total}\\n' $SHRINK_SERVER/file
        ping -qc 3 -i 0.2 $SHRINK_SERVER | tail -1 | cut -d/ -f4 | cut -d' ' -f3
        iperf3 -c $SHRINK_SERVER -u -b 40M -t 1 -J"""
    printed, status = shell(here, *LINK, "--server", f"iperf3 -sD; {WEB}", "-o", "out", "--", "sh", "-ec", script)
    opening, download, ping, report = printed.split(maxsplit=3)
    # A busy machine can only make these longer.
    assert status == 0 and float(opening) >= 0.06 and float(ping) >= 60 and float(download) >= 0.06 + 4e6 / 20e6
    assert json.loads(report)["end"]["sum"]["lost_percent"] > 25
    flows = pd.read_parquet(here / "out/flows.parquet")
    assert set(flows["group"]) == {"command"} and set(flows["protocol"]) == {1, 6, 17}
    fetched = flows[flows["reverse_bytes"].between(500_000, 500_400)]
    assert len(fetched) == 1 and fetched["fct"].iloc[0] >= 0.26
    assert flows[flows["protocol"] == 17]["loss_rate"].max() > 0.25
    assert (here / "out/report.html").exists()


def test_a_connection_that_the_program_resets_is_over_and_the_summary_leaves_its_output_alone(here):
    (here / "file").write_bytes(bytes(9_000_000))
    script = "curl -s $SHRINK_SERVER/file | head -c 100000 | wc -c"
    assert shell(here, *LINK, "--server", WEB, "-o", "out", "--json", "--", "sh", "-c", script) == ("100000\n", 0)
    flows = pd.read_parquet(here / "out/flows.parquet")
    assert flows["fct"].notna().all() and 100_000 <= flows["reverse_bytes"].sum() < 9_000_000


def test_a_short_trace_goes_round_for_as_long_as_the_command_runs(here):
    traffic = ["--capacity", "200Mbps", "--load", 0.5, "--duration", "1s", "--rtt", "40ms", "--sizes", "fixed:20kB"]
    count = shrink("generate", *traffic, "-o", here / "flows.parquet")["flows"]
    flags = ["flows.parquet", "--capacity", "200Mbps", "--alpha", "0.2", "-o", "out"]
    assert shell(here, *flags, "--", "sleep", "3.5") == ("", 0)
    flows = pd.read_parquet(here / "out/flows.parquet")
    assert flows["flow"].is_unique and flows["start"].max() > 3.5
    assert flows[flows["start"].between(2, 3)]["weight"].sum() == pytest.approx(count, rel=0.1)


def test_arguments_input_and_the_status_pass_intact(here):
    words = ["a b", "it's", '"q"', "$HOME", "", "--alpha", "--", "é\n"]
    program = "import json, sys; print(json.dumps(sys.argv[1:])); sys.exit(42)"
    printed, status = shell(here, *LINK, "--", sys.executable, "-c", program, *words)
    assert (json.loads(printed), status) == (words, 42)
    assert shell(here, *LINK, "--", "sh", "-c", "kill -9 $$") == ("", 137)
    assert shell(here, *LINK, "--", "no-such-program") == ("", 127)
    assert shell(here, *LINK, "--server", "exit 3", "--", "echo", "ran") == ("", 1)
    with start(here, *LINK, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.communicate("echo $SHRINK_SERVER; ip -br route", timeout=60)[0].split()[:2] == ["100.64.0.1"] * 2


def test_the_only_route_is_to_the_far_end(here):
    routes = json.loads(shell(here, "net.toml", "--group", "back", "--", "ip", "-j", "route")[0])
    assert [(route["dst"], route["metrics"][0]["congestion"]) for route in routes] == [("100.64.0.1", "reno")]


@pytest.mark.parametrize("ending", ["exit 0", "exit 5", signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_remains_of_daemons_however_it_ends(here, ending):
    script = f"setsid {NAP} & read line; $line"
    flags = ["net.toml", "-o", "out", "--server", f"setsid {NAP} & exec {WEB}", "--", "sh", "-c", script]
    with start(here, *flags, stdin=subprocess.PIPE) as process:
        wait_until(lambda: len(naps()) == 2)
        if isinstance(ending, str):
            process.communicate(ending + "\n", timeout=60)
            assert (process.returncode, naps()) == (int(ending[-1]), [])
        else:
            process.send_signal(ending)
            assert process.wait(timeout=60) == (130 if ending == signal.SIGINT else -ending)


def test_ctrl_c_at_a_terminal_is_for_the_command(here):
    script = f"trap 'echo caught; sleep 2; exit 9' INT; {NAP}"
    child, terminal = pty.fork()
    if child == 0:
        os.execve(
            SHRINK, [SHRINK, "shell", *LINK, "-q", "--", "sh", "-c", script], os.environ | {"TMPDIR": str(here / "tmp")}
        )
    wait_until(naps)
    os.write(terminal, b"\x03")
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert b"caught" in os.read(terminal, 999)
    os.close(terminal)


def test_it_needs_no_root(here):
    program = shutil.copy(SHRINK, here)
    script = "id -u; ping -qc 1 $SHRINK_SERVER >/dev/null; curl -s $SHRINK_SERVER/flows.csv"
    user = {"program": program, "user": 65534, "group": 65534, "extra_groups": []}
    printed = shell(here, *LINK, "--server", WEB, "--", "sh", "-ec", script, **user)
    assert printed == ("65534\n" + (here / "flows.csv").read_text(), 0)
