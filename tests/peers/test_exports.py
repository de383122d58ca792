"""What softflowd exports of a capture, and what nfcapd and nfdump make of that, gives its load."""

import os
import socket
import subprocess
import time

import pytest
from common import shrink

LINK = ["--capacity", "40Mbps", "--rtt", "40ms"]


def utilization(trace, folder, *flags):
    metrics = shrink("predict", trace, *LINK, *flags, "-o", folder / "out")["metrics"]
    return max(row["value"] for row in metrics if row["metric"] == "utilization")


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def export(capture, rate):
    """Return softflowd's IPFIX messages."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as collector:
        collector.bind(("127.0.0.1", 0))
        collector.settimeout(0.5)
        target = f"127.0.0.1:{collector.getsockname()[1]}"
        command = ["softflowd", "-d", "-r", capture.name, "-v", "10", "-A", "milli", "-s", str(rate), "-n", target]
        command += ["-c", "none", "-p", "softflowd.pid"]
        messages = []
        with subprocess.Popen(command, cwd=capture.parent, stdout=subprocess.DEVNULL) as exporter:
            while True:
                has_ended = exporter.poll() is not None
                try:
                    messages.append(collector.recv(65536))
                except TimeoutError:
                    if has_ended:
                        return messages


def collect(messages, folder, *flags):
    """Store the messages through nfcapd."""
    folder.mkdir()
    port = free_port()
    command = ["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-w", folder, *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as nfcapd:
        try:
            for _ in range(100):
                time.sleep(0.1)
                if any(folder.iterdir()):
                    break
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                for message in messages:
                    sender.sendto(message, ("127.0.0.1", port))
                    time.sleep(0.005)
            time.sleep(1)
        finally:
            nfcapd.terminate()


def test_one_packet_in_a_hundred_keeps_the_load_in_every_format(tmp_path):
    capture = tmp_path / "capture.pcap"
    traffic = shrink("generate", *LINK, "--load", 0.6, "--sizes", "pareto:mean=40kB,max=1MB", "-o", capture)
    messages = export(capture, 100)
    (tmp_path / "flows.ipfix").write_bytes(b"".join(messages))
    collect(messages, tmp_path / "nfcapd", "-s", "100")
    for name, flags in {"lzo": ["-z"], "lz4": ["-y"], "bzip2": ["-j"]}.items():
        subprocess.run(["nfdump", "-R", tmp_path / "nfcapd", *flags, "-w", tmp_path / name], check=True)
    for name in ("csv", "json"):
        printed = subprocess.check_output(
            ["nfdump", "-R", tmp_path / "nfcapd", "-o", name], env=os.environ | {"TZ": "UTC"}
        )
        (tmp_path / name).write_bytes(printed)

    expected = utilization(capture, tmp_path)
    for name in ("flows.ipfix", "nfcapd", "lzo", "lz4", "bzip2", "csv", "json"):
        figures = shrink("inspect", tmp_path / name)
        assert figures["sampling_rate"] == 100, name
        assert figures["flows"] == pytest.approx(traffic["flows"], rel=0.3), name
        assert utilization(tmp_path / name, tmp_path) == pytest.approx(expected, rel=0.1), name

    # Not told the rate, nfcapd may store the counters as they came, with no sign of sampling.
    collect(messages, tmp_path / "untold")
    warnings = shrink("inspect", tmp_path / "untold")["warnings"]
    assert {"maybe-sampled", "packet-sampled"} & {warning["code"] for warning in warnings}
    for name in ("untold", "nfcapd"):
        assert utilization(tmp_path / name, tmp_path, "--sampling-rate", 100) == pytest.approx(expected, rel=0.1), name
