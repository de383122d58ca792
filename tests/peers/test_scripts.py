"""What `shrink export` writes runs in its tool, and names stay text there. The scripts for Linux need root."""

import json
import os
import re
import subprocess
from itertools import pairwise

import pytest
from common import ROOT, SHRINK, metric, shrink
from namespaces import TOKEN, serving
from test_testbed import FLOWS, NETWORK, assert_all_arrived

AWKWARD = 'it\'s "$HOME" `id` [exit 3] {x <&- \\ é😀'
RENAMED = NETWORK.replace('"web"', json.dumps(AWKWARD, ensure_ascii=False)).replace(
    '"a"', json.dumps(f"a {AWKWARD}", ensure_ascii=False)
)
QUEUES = ["red", "pie", "codel", "fq_codel"]


@pytest.fixture
def export(tmp_path):
    (tmp_path / "net.toml").write_text(RENAMED)
    (tmp_path / "flows.csv").write_text(FLOWS)

    def write(tool, *flags, scenario=tmp_path / "net.toml"):
        warnings = shrink("export", scenario, "--for", tool, *flags, "-o", tmp_path / tool)["warnings"]
        return tmp_path / tool, " ".join(warning["message"] for warning in warnings)

    return write


def run(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=120, **options).stdout


def in_ns2(script, column):
    rows = map(json.loads, run("ns", script).splitlines())
    return {(row["name"], row["metric"]): row[column] for row in rows}


def test_ns2_runs_a_scaled_scenario_as_the_packet_engine_runs_the_whole(export, tmp_path):
    scenario, shorter = ROOT / "scenarios/long-flows-100Mbps.toml", ["--set", "duration=80s"]
    script, gaps = export("ns2", "--alpha", 0.1, *shorter, scenario=scenario)
    theirs, ours = in_ns2(script, "full_scale"), shrink("replay", scenario, *shorter, "-o", tmp_path / "out")
    assert "leaves out" not in gaps
    for name, wanted, share in [
        ("r1>r2", "utilization", 0.02),
        ("r1>r2", "queue_mean", 0.1),
        ("r1>r2", "queue_delay_mean", 0.1),
        ("r1>r2", "drop_rate", 0.15),
        ("all", "flow_throughput_mean", 0.05),
        ("all", "active_flows_mean", 0.01),
    ]:
        assert theirs[name, wanted] == pytest.approx(metric(ours, name, wanted), rel=share), wanted


def test_ns2_runs_every_kind_of_flow_and_names_what_it_cannot(export):
    script, gaps = export("ns2")
    figures = in_ns2(script, "value")
    assert (figures[AWKWARD, "flows_completed"], figures["back", "flows_completed"]) == (3, 2)
    assert figures[f"a {AWKWARD}>b", "utilization"] * 20e6 * 4 / 8 > 330000
    assert all(gap in gaps for gap in ("fq_codel", "cubic", "exchanges"))


def test_simgrid_loads_the_platform_and_finds_each_groups_route(export):
    program = """
import json, sys, simgrid
engine = simgrid.Engine(["test"])
engine.load_platform(sys.argv[1])
hosts = {host.name: host for host in engine.all_hosts}
links, latency = hosts[sys.argv[2] + ".from"].route_to(hosts[sys.argv[2] + ".to"])
print(json.dumps([min(link.bandwidth for link in links), latency]))
"""
    assert json.loads(run("/usr/bin/python3", "-c", program, export("simgrid")[0], AWKWARD)) == pytest.approx(
        [10e6 / 8, 0.02]
    )


def test_the_tc_script_builds_a_path_that_agents_accept_and_takes_it_away(export, tmp_path):
    (script, _), prefix = export("tc", "--queue", "droptail"), f"test{os.getpid()}"
    run("shellcheck", script)
    legend = run("sh", script, "up-without-delay", prefix)
    try:
        (near, _), (far, address) = re.findall(rf"(\S+): \w+ of group {re.escape(AWKWARD)}, at (.*)", legend)
        # A second run must neither succeed nor undo the first.
        assert subprocess.run(["sh", script, "up-without-delay", prefix], check=False).returncode > 0
        with serving(["ip", "netns", "exec", far], address) as (_, server):
            run(
                "ip",
                "netns",
                "exec",
                near,
                SHRINK,
                "agent",
                "play",
                "net.toml",
                "--server",
                server,
                "-o",
                "out",
                cwd=tmp_path,
                env=os.environ | TOKEN,
            )
    finally:
        run("sh", script, "down", prefix)
    assert_all_arrived(tmp_path / "out")
    assert prefix not in run("ip", "netns")


@pytest.mark.parametrize("queue", ["droptail", *QUEUES])
def test_tc_takes_each_queue_or_else_only_the_kernel_lacks_it(export, queue):
    (script, _), prefix = export("tc", "--queue", queue), f"test{os.getpid()}"
    done = subprocess.run(["sh", script, "up", prefix], capture_output=True, text=True, check=False)
    if done.returncode == 0:
        run("sh", script, "down", prefix)
    assert done.returncode == 0 or done.stderr.splitlines()[-2] == "Error: Specified qdisc kind is unknown.", (
        done.stderr
    )
    assert prefix not in run("ip", "netns")


def test_mininet_builds_the_network(export):
    script, _ = export("mininet", "--queue", "droptail")
    # Told that it has started before, Mininet leaves the limits of the whole machine alone.
    program = "import runpy, sys, mininet.net; mininet.net.Mininet.inited = True; sys.argv.pop(0); runpy.run_path(sys.argv[0])"
    knock = "import socket; print(socket.socket().connect_ex(('10.0.0.13', 9)))"
    printed = run(
        "unshare",
        "--net",
        "/usr/bin/python3",
        "-c",
        program,
        script,
        "--without-delay",
        "h3",
        "/usr/bin/python3",
        "-c",
        knock,
    )
    assert f"responder of group {AWKWARD}, at 10.0.0.13" in printed
    assert printed.splitlines()[-1] == "111", "the far host refuses the connection"


def words_after(script, queue):
    words = re.search(rf" {queue} (.*)", script.read_text())[1].split()
    return dict(pairwise(words))


@pytest.mark.parametrize("capacity", ["1Mbps", "100Mbps", "10Gbps", "400Gbps"])
def test_red_and_fq_codel_keep_within_the_limits_of_linux(export, capacity):
    """The test kernel lacks both queues, so this works out what `tc` would send, and the kernel check."""
    flags = ["--capacity", capacity, "--buffer", f"{min(int(capacity[:-4]) * 50, 20000)}p"]
    red = words_after(export("tc", *flags, "--queue", "red")[0], "red")
    low, high, size, burst = (int(red[key]) for key in ("min", "max", "avpkt", "burst"))
    room = burst + 1 - low / size
    wlog = next(bits for bits in range(1, 32) if room <= (1 - (1 - 2.0**-bits) ** burst) * 2**bits)
    assert room >= 1 and low <= high and high.bit_length() + wlog < 32
    assert float(red["probability"]) * 2**31 > high - low

    fq_codel = words_after(export("tc", *flags, "--queue", "fq_codel")[0], "fq_codel")
    assert 2304 * int(fq_codel["limit"]) <= int(fq_codel["memory_limit"]) < 2**31
