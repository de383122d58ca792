"""Two agents, in namespaces of their own. A machine that is briefly held up fails none of these. It needs root."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from common import SHRINK, shrink
from namespaces import ADDRESSES, TOKEN, serving, shape, two_hosts
from test_testbed import FLOWS, NETWORK, assert_all_arrived, wait_until

# With a bucket of 80 ms, the shaper makes up for the time that a shared machine loses.
ROOM = {"packets": 200, "burst": 100_000}


@pytest.fixture
def hosts():
    with two_hosts("10mbit", **ROOM) as both:
        yield both


@pytest.fixture
def play(hosts, tmp_path):
    (tmp_path / "net.toml").write_text(NETWORK)
    (tmp_path / "flows.csv").write_text(FLOWS)

    def start(address, *flags, token=TOKEN, under=()):
        command = [*hosts[0], *under, SHRINK, "agent", "play", "net.toml", "--server", address, "-qo", "out", *flags]
        player = subprocess.Popen(command, cwd=tmp_path, env=os.environ | token, stderr=subprocess.PIPE, text=True)
        players.enter_context(player)
        players.callback(player.kill)
        return player

    with ExitStack() as players:
        yield start


def outcome(player):
    message = player.communicate(timeout=60)[1]
    return player.returncode, message


def connections(host, *state):
    return subprocess.run(
        [*host, "ss", "-Htun", *state], capture_output=True, text=True, check=True
    ).stdout.splitlines()


def wait_while_playing(player, condition):
    wait_until(lambda: player.poll() is not None or condition())
    assert player.poll() is None, outcome(player)


def most_received(host):
    """In bytes, by any one connection."""
    counts = re.findall(r"bytes_received:(\d+)", " ".join(connections(host, "--info")))
    return max(map(int, counts), default=0)


def arrived_at(process):
    """In bytes, over the wire of its host."""
    return int(Path(f"/proc/{process.pid}/net/dev").read_text().split("wire:")[1].split()[0])


def test_every_kind_of_flow_arrives_whole_with_the_delay_that_the_path_lacks(hosts, play, tmp_path):
    with serving(hosts[1], ADDRESSES[1], "--once") as (server, address):
        assert [line.split()[4] for line in connections(hosts[1], "--listening")] == [address, address]
        status, message = outcome(play(address))
        assert status == 0, message
        assert server.wait(timeout=30) == 0
    assert (assert_all_arrived(tmp_path / "out")["fct"].fillna(9) >= [0.2, 0.25, 0.035, 0.23, 0, 0.1]).all()
    assert connections(hosts[0], "--listening") == []


def test_a_path_that_needs_no_delay_takes_plain_sockets(hosts, play, tmp_path):
    near = ["--set", "link.delay=0s", "--rtt", "200us"]
    with serving(hosts[1], ADDRESSES[1]) as (_, address):
        status, message = outcome(play(address, *near, under=["setpriv", "--bounding-set=-net_raw"]))
    assert status == 0, message
    assert_all_arrived(tmp_path / "out")


def test_a_wrong_token_a_stranger_and_another_path_are_refused(hosts, play, tmp_path):
    with serving(hosts[1], ADDRESSES[1]) as (server, address):
        garbage = f"import socket; s = socket.create_connection({tuple(address.split(':'))}); s.send(b'GET / HTTP/1.0'); s.recv(1)"
        assert (
            b"reset"
            in subprocess.run([*hosts[0], sys.executable, "-c", garbage], capture_output=True, check=False).stderr
        )
        for player, expected in [
            (lambda: play(address, token={"SHRINK_TOKEN": "another secret altogether"}), "the token is wrong"),
            (lambda: play(address, token={"SHRINK_TOKEN": "short"}), "under 16 characters"),
            (lambda: play(address, "--set", "link.1.capacity=15Mbps"), "not 15 Mbps"),
            (lambda: play(f"{ADDRESSES[1]}:1"), "cannot reach"),
        ]:
            status, message = outcome(player())
            assert status > 0 and expected in message, message
        assert server.poll() is None and not (tmp_path / "out").exists()


def test_a_path_that_was_slow_for_a_while_is_taken_with_a_warning(hosts, play, tmp_path):
    shape(hosts[0], "4mbit", **ROOM)
    with serving(hosts[1], ADDRESSES[1]) as (server, address):
        player = play(address, "--set", "duration=1s")
        # That is well into the first of its measurements.
        wait_while_playing(player, lambda: arrived_at(server) > 600_000)
        shape(hosts[0], "10mbit", **ROOM)
        status, message = outcome(player)
    assert status == 0, message
    warnings = shrink("extrapolate", tmp_path / "out", "-o", tmp_path / "full")["warnings"]
    assert any(w["code"] == "unsteady-path" and f"the path to {address}" in w["message"] for w in warnings), warnings


def test_a_player_that_is_suspended_again_and_again_goes_on_and_still_times_out(hosts, play):
    def harried(player):
        def has_ended():
            os.kill(player.pid, signal.SIGSTOP)
            os.waitid(os.P_PID, player.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            player.send_signal(signal.SIGCONT)
            return player.poll() is not None

        wait_until(has_ended)
        return outcome(player)

    with serving(hosts[1], ADDRESSES[1]) as (server, address):
        status, message = harried(play(address, "--set", "duration=1s"))
        assert status == 0, message
        server.send_signal(signal.SIGSTOP)
        status, message = harried(play(address, "--timeout", "1s"))
        assert status == 1 and "said nothing for 1 s" in message, message


def test_flows_past_the_servers_limits_are_unfinished_and_counted(hosts, play, tmp_path):
    (tmp_path / "flows.csv").write_text("start,bytes,exchanges\n0,9000,\n" + "1,100,0:50:0:0 1:50:0:0\n" * 3)
    with serving(hosts[1], ADDRESSES[1], "--max-bytes", "5kB", "--max-connections", "2") as (_, address):
        status, message = outcome(play(address))
    assert status == 0 and "2 connections broke off" in message, message
    assert pd.read_parquet(tmp_path / "out/flows.parquet")["fct"].notna().sum() == 2


@pytest.mark.parametrize(("ending", "expected"), [(signal.SIGKILL, "lost the agent"), (signal.SIGSTOP, "said nothing")])
def test_a_server_that_dies_or_stalls_leaves_its_flows_unfinished(hosts, play, tmp_path, ending, expected):
    # The second flow shows that the first is over. A stalled server's kernel still acknowledges the third.
    (tmp_path / "flows.csv").write_text("start,bytes\n0,1000\n1,90000000\n5,1000\n50,1000\n")
    with serving(hosts[1], ADDRESSES[1]) as (server, address):
        player = play(address, "--set", "duration=60s", "--timeout", "5s")
        wait_while_playing(player, lambda: most_received(hosts[1]) > 100_000)
        server.send_signal(ending)
        status, message = outcome(player)
    assert status == 1 and expected in message, message
    flows = pd.read_parquet(tmp_path / "out/flows.parquet").sort_values("flow")
    assert list(flows["fct"].notna()) == [True, False, False, False]
    assert pd.read_parquet(tmp_path / "out/metrics.parquet").query("metric == 'goodput'")["value"].isna().all()


def test_datagrams_that_an_overload_drops_are_counted_to_the_end(hosts, play, tmp_path):
    flood = ["--set", "traffic.flows=[]", "--set", "duration=1.5s", "--set", "group.web.udp=[{rate='20Mbps'}]"]
    with serving(hosts[1], ADDRESSES[1]) as (_, address):
        status, message = outcome(play(address, *flood))
    assert status == 0, message
    figures = pd.read_parquet(tmp_path / "out/metrics.parquet").query("scope == 'all'").set_index("metric")["value"]
    assert figures["datagrams_sent"] > 3000 and figures["datagram_loss_rate"] > 0.3
