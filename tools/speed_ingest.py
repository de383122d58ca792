#!/usr/bin/env python3
"""Measure `ingest`: beside nfpcapd (Debian's `nfdump`), on a longer capture, and on flow exports."""

import json
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, SHRINK, measure, median, shrink

RAW_IP = 101
RECORDS_PER_MESSAGE, MESSAGES = 30, 100_000
# Addresses, ports, protocol, flags, bytes, packets and interfaces.
FIELDS = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (6, 1), (1, 4), (2, 4), (10, 4), (14, 4)]
# The start and the end, as each version usually gives them: uptimes in v9, and dates in IPFIX.
TIMES = {
    9: ([(22, 4), (21, 4)], struct.pack(">II", 1000, 2000)),
    10: ([(152, 8), (153, 8)], struct.pack(">QQ", 1_699_999_998_000, 1_699_999_999_000)),
}


def beside_nfpcapd(scratch: Path) -> None:
    capture, table = scratch / "capture.pcap", scratch / "flows.parquet"
    make = [sys.executable, str(ROOT / "tools/make_capture.py"), str(capture), "--packets", "5000000"]
    truth, read = json.loads(subprocess.check_output(make)), shrink("ingest", capture, "-o", table)
    print(
        f"connections {read['flows']} of {truth['connections']}, payload {read['payload_bytes']} of {truth['payload_bytes']}"
    )
    commands: list[list[object]] = [[SHRINK, "ingest", capture, "-o", table], ["nfpcapd", "-r", capture, "-w", scratch]]
    turns = [[measure(*command) for command in commands] for _ in range(5)]
    ours, theirs = (median(list(runs)) for runs in zip(*turns, strict=True))
    print(f"shrink {ours}\nnfpcapd {theirs}\nshrink takes 1/{theirs.cpu_seconds / ours.cpu_seconds:.1f} of the time")


def sampling_packets(scratch: Path) -> None:
    capture = scratch / "capture.pcap"
    make = [sys.executable, str(ROOT / "tools/make_capture.py"), str(capture), "--packets", "5000000"]
    subprocess.run(make, check=True, stdout=subprocess.DEVNULL)
    commands = [
        ["ingest", capture, "-o", scratch / "flows.parquet"],
        ["sample", capture, "--alpha", 0.2, "-o", scratch / "small.pcap"],
    ]
    turns = [[measure(SHRINK, *command) for command in commands] for _ in range(5)]
    ingest, sample = (median(list(runs)) for runs in zip(*turns, strict=True))
    print(f"sample {sample}, {sample.cpu_seconds / ingest.cpu_seconds:.2f} times the time of ingest")


def with_ten_times_the_packets(scratch: Path) -> None:
    """One connection lasts for the whole capture, and holds back every later row."""
    short, long, table = scratch / "short.pcap", scratch / "long.pcap", scratch / "flows.parquet"
    peaks = []
    for seconds in (20, 200):
        shrink("generate", "--rate", 1000, "--duration", f"{seconds}s", "--sizes", "fixed:10kB", "-o", short)
        size = f"fixed:{seconds * 44 * 1460}B"  # a full window each second
        shrink("generate", "--rate", 2, "--duration", "1s", "--rtt", "1s", "--sizes", size, "--seed", 2, "-o", long)
        peaks.append(measure(SHRINK, "ingest", short, long, "-o", table).peak_megabytes)
    print(f"memory {peaks[0]:.1f} -> {peaks[1]:.1f} MB (x{peaks[1] / peaks[0]:.2f})")


def with_one_packet_flows(scratch: Path) -> None:
    """1.2 million datagrams, 200 a second, so that 12,000 flows are within the idle timeout at a time."""
    capture = scratch / "lone.pcap"
    with capture.open("wb") as file:
        file.write(struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, RAW_IP))
        for n in range(1_200_000):
            file.write(struct.pack("<IIII", 1_700_000_000 + n // 200, n % 200 * 5000, 28, 88))
            file.write(struct.pack(">BBHHHBBHII", 0x45, 0, 88, n % 65536, 0, 64, 17, 0, 0x0A000000 + n, 0xC0000201))
            file.write(struct.pack(">HHHH", 40000, 53, 68, 0))
    peak = measure(SHRINK, "ingest", capture, "-o", scratch / "flows.parquet").peak_megabytes
    print(f"one-packet flows: {peak:.1f} MB")


def export_message(version: int) -> bytes:
    fields, times = FIELDS + TIMES[version][0], TIMES[version][1]
    template = struct.pack(">HH", 256, len(fields)) + b"".join(struct.pack(">HH", *field) for field in fields)
    records = b"".join(
        struct.pack(">IIHHBBIIII", n, n + 99, 40000 + n, 443, 6, 27, 9000, 9, 1 + n % 4, 9) + times
        for n in range(RECORDS_PER_MESSAGE)
    )
    sets = [(0 if version == 9 else 2, template), (256, records)]
    body = b"".join(struct.pack(">HH", kind, 4 + len(content)) + content for kind, content in sets)
    if version == 9:
        return struct.pack(">HHIIII", 9, 1 + RECORDS_PER_MESSAGE, 3000, 1_700_000_000, 0, 1) + body
    return struct.pack(">HHIII", 10, 16 + len(body), 1_700_000_000, 0, 1) + body


def decoding(scratch: Path) -> None:
    """An interface that no record has leaves them all decoded and counted, and none joined."""
    for version in (9, 10):
        path = scratch / "exports"
        message = export_message(version)
        # Messages that are the same in all count once, so each has its own sequence number.
        place, step = (12, 1) if version == 9 else (8, RECORDS_PER_MESSAGE)
        numbered = (message[:place] + struct.pack(">I", n * step) + message[place + 4 :] for n in range(MESSAGES))
        path.write_bytes(b"".join(numbered))
        cost = median([measure(SHRINK, "inspect", path, "--interface", 999) for _ in range(5)])
        print(
            f"version {version}: {RECORDS_PER_MESSAGE * MESSAGES / cost.cpu_seconds / 1e6:.1f} M records per CPU second"
        )


if __name__ == "__main__":
    for benchmark in (beside_nfpcapd, sampling_packets, with_ten_times_the_packets, with_one_packet_flows, decoding):
        with tempfile.TemporaryDirectory() as folder:
            benchmark(Path(folder))
