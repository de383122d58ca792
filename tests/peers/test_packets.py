"""tshark and tcpreplay take the captures that shrink writes. tcpreplay and the testbed need root."""

import subprocess

import pandas as pd
import pytest
from common import shrink
from namespaces import two_hosts

CHECKS = [f"-o{layer}.check_checksum:TRUE" for layer in ("ip", "tcp", "udp")]
TRAFFIC = ["--capacity", "20Mbps", "--load", 0.9, "--rtt", "20ms..100ms", "--sizes", "lognormal:mean=60kB"]
ODD_FLOWS = """start,bytes,reverse_bytes,protocol,src,dst,dst_port,duration,packets
0.1,50000,9000,udp,,,,1,
0.2,80000,70000,tcp,2001:db8::1,2001:db8::2,,,
0.3,50000,0,udp,2001:db8::1,192.0.2.1,,1,
0.4,640,0,icmp,192.0.2.9,192.0.2.1,,1,10
0.5,640,0,icmpv6,2001:db8::1,2001:db8::2,,1,10
"""


def count(capture, condition):
    command = ["tshark", "-r", capture, *CHECKS, "-Y", condition, "-T", "fields", "-e", "frame.number"]
    return len(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def assert_sound(capture, packets):
    bad = " || ".join(f"{layer}.checksum.status == 0" for layer in ("ip", "tcp", "udp", "icmp", "icmpv6"))
    assert count(capture, f"_ws.malformed || _ws.expert.severity == error || {bad}") == 0
    assert count(capture, "tcp.analysis.ack_lost_segment || tcp.analysis.lost_segment") == 0
    good = " || ".join(f"{layer}.checksum.status == 1" for layer in ("tcp", "udp", "icmp", "icmpv6"))
    assert count(capture, good) == packets


@pytest.fixture
def flows(tmp_path):
    shrink("generate", *TRAFFIC, "--duration", "8s", "-o", tmp_path / "flows.parquet")
    (tmp_path / "odd.csv").write_text(ODD_FLOWS)
    return [tmp_path / "flows.parquet", tmp_path / "odd.csv", "--capacity", "20Mbps"]


def test_tshark_finds_the_retransmissions_and_the_drops_of_a_lossy_replay(flows, tmp_path):
    capture = tmp_path / "run.pcapng"
    flags = ["--buffer", "30p", "--capture", capture, "--capture-payload"]
    written = shrink("replay", *flows, *flags, "-o", tmp_path / "run")["capture"]
    assert_sound(capture, written["packets"])
    # It calls a retransmission out of order if new data has passed within a round trip, as it does for Linux's.
    resent = count(capture, "tcp.len > 0 && (tcp.analysis.retransmission || tcp.analysis.out_of_order)")
    assert resent > 300
    assert resent == pytest.approx(pd.read_parquet(tmp_path / "run/flows.parquet")["retransmissions"].sum(), rel=0.05)
    assert count(capture, 'frame.comment contains "dropped"') == written["dropped"]
    assert count(capture, "tcp.options.sack_le > tcp.ack") > resent
    assert count(capture, "tcp && !tcp.options.timestamp.tsval") == 0


def test_marks_are_echoed_and_answered(flows, tmp_path):
    capture = tmp_path / "run.pcap"
    shrink("replay", *flows, "--queue", "fq_codel", "--set", "tcp.ecn=true", "--capture", capture)
    marks = count(capture, "ip.dsfield.ecn == 3")
    echoes, answers = (count(capture, f"tcp.flags.{flag} == 1 && tcp.flags.syn == 0") for flag in ("ece", "cwr"))
    assert echoes >= answers > 10
    assert marks >= answers / 2
    assert count(capture, "_ws.malformed || frame.cap_len > 114") == 0


def test_the_testbed_gives_the_kernels_own_packets_with_the_traces_addresses(flows, tmp_path):
    capture = tmp_path / "run.pcapng"
    flags = ["--buffer", "30p", "--to", "3s", "--engine", "testbed", "--capture", capture, "--capture-payload"]
    written = shrink("replay", *flows, *flags)["capture"]
    assert_sound(capture, written["packets"])
    assert count(capture, "tcp && ipv6.src == 2001:db8::1") > 50


def test_tcpreplay_sends_a_sampled_capture_over_a_veth_pair(tmp_path):
    shrink("generate", *TRAFFIC, "--duration", "3s", "-o", tmp_path / "flows.parquet")
    shrink(
        "replay",
        tmp_path / "flows.parquet",
        "--capacity",
        "50Mbps",
        "--capture",
        tmp_path / "all.pcap",
        "--capture-payload",
    )
    drawn = shrink("sample", tmp_path / "all.pcap", "--alpha", 0.2, "-o", tmp_path / "small.pcap")
    with two_hosts("1gbit", 10_000, 100_000) as (sender, receiver):
        listen = [
            "tcpdump",
            "-i",
            "wire",
            "-Z",
            "root",
            "-B",
            "30000",
            "-c",
            str(drawn["packets"]),
            "-w",
            tmp_path / "got.pcap",
            "tcp",
        ]
        with subprocess.Popen([*receiver, *listen], stderr=subprocess.PIPE, text=True) as tcpdump:
            try:
                assert "listening" in tcpdump.stderr.readline()
                subprocess.run([*sender, "tcpreplay", "-q", "-i", "wire", tmp_path / "small.pcap"], check=True)
                assert tcpdump.wait(timeout=30) == 0
            finally:
                tcpdump.kill()
    got = shrink("ingest", tmp_path / "got.pcap", "-o", tmp_path / "got.parquet")
    assert (got["flows"], got["payload_bytes"]) == (drawn["flows"], drawn["payload_bytes"])
