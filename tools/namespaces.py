"""Two hosts for agents: network namespaces without names, joined by a veth pair that tbf shapes. It needs root."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from common import SHRINK

ADDRESSES = ["192.0.2.1", "192.0.2.2"]
TOKEN = {"SHRINK_TOKEN": "a secret for a test network"}


@contextmanager
def started(command: list[str]) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | TOKEN) as process:
        try:
            yield process
        finally:
            process.kill()


def shape(host: list[str], rate: str, packets: int, burst: int) -> None:
    for command in (
        f"root handle 1: tbf rate {rate} burst {burst} limit {burst}",
        f"parent 1:1 handle 2: pfifo limit {packets}",
    ):
        subprocess.run([*host, *f"tc qdisc replace dev wire {command}".split()], check=True)


@contextmanager
def two_hosts(rate: str, packets: int, burst: int = 3100) -> Iterator[list[list[str]]]:
    """Yield, for each host, the words that run a command there.

    A bucket of two packets is most like a link, but loses time whenever the machine is held up.
    """
    with ExitStack() as stack:
        hold = ["unshare", "--net", "sh", "-c", "echo; exec sleep 3600"]
        holders = [stack.enter_context(started(hold)) for _ in ADDRESSES]
        assert all(holder.stdout and holder.stdout.readline() for holder in holders)
        hosts = [["nsenter", "--net", "--target", str(holder.pid)] for holder in holders]
        subprocess.run([*hosts[0], *f"ip link add wire type veth peer wire netns {holders[1].pid}".split()], check=True)
        for host, address in zip(hosts, ADDRESSES, strict=True):
            for command in (
                f"ip address add {address}/24 dev wire",
                "ip link set wire gso_max_segs 1 up",
                "ip link set lo up",
            ):
                subprocess.run([*host, *command.split()], check=True)
            shape(host, rate, packets, burst)
        yield hosts


@contextmanager
def serving(host: list[str], address: str, *flags: str) -> Iterator[tuple[subprocess.Popen[str], str]]:
    """Yield a server, and the address and port that it listens on."""
    with started([*host, SHRINK, "agent", "serve", "--listen", f"{address}:0", "--json", *flags]) as server:
        assert server.stdout
        lines = iter(server.stdout.readline, "")
        text = "".join(iter(lambda: next(lines), "}\n"))
        yield server, json.loads(text + "}")["address"]
