"""Puts weir or Suricata inline between a client and a server, each in a network namespace."""

import argparse
import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from switches import WEIR, background

CLIENT, MIDDLE, SERVER = (f"weir-bench-{os.getpid()}-{role}" for role in ("client", "middle", "server"))
SERVER_ADDRESS = "10.99.0.2"


def inside(namespace: str, line: str) -> list[str]:
    return ["ip", "netns", "exec", namespace, *line.split()]


def run(command: list[str]) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@contextmanager
def wire(offloads: bool) -> Iterator[None]:
    """A client and a server that can meet only through `left` and `right` of the middle."""
    with ExitStack() as cleanup:
        for namespace in CLIENT, MIDDLE, SERVER:
            run(["ip", "netns", "add", namespace])
            cleanup.callback(run, ["ip", "netns", "delete", namespace])
        for host, port, address in (CLIENT, "left", "10.99.0.1"), (SERVER, "right", SERVER_ADDRESS):
            run(inside(MIDDLE, f"ip link add {port} up type veth peer eth0 netns {host}"))
            run(inside(host, f"ip address add {address}/24 dev eth0"))
            run(inside(host, "ip link set eth0 up"))
            if not offloads:
                for namespace, interface in (host, "eth0"), (MIDDLE, port):
                    run(inside(namespace, f"ethtool -K {interface} tx off tso off gso off gro off"))
        with background(inside(SERVER, "iperf3 --server")):
            yield


def answers(size: int) -> bool:
    ping = inside(CLIENT, f"ping -c 1 -W 1 -s {size} {SERVER_ADDRESS}")
    return subprocess.run(ping, check=False, capture_output=True).returncode == 0


def await_link(ips: list[str]) -> None:
    deadline = time.monotonic() + 180
    while not answers(56):
        if time.monotonic() > deadline:
            raise SystemExit(f"nothing passes through: {' '.join(ips)}")


def weir(rules: Path) -> list[str]:
    flags = f"--mode=ips --rules={rules} --state-dir={rules.parent}/state --eve=/dev/null --metrics=off"
    return [WEIR, "run", "--port=iface:left", "--port=iface:right", *flags.split()]


def suricata(rules: Path, config: Path) -> list[str]:
    """With one thread for each direction. A transfer is one connection, so it could use no more."""
    ports = [
        {"interface": port, "copy-iface": other, "cluster-id": cluster, "cluster-type": "cluster_flow"}
        | {"copy-mode": "ips", "threads": 1, "defrag": "no", "use-mmap": "yes", "ring-size": 16384}
        for cluster, (port, other) in enumerate([("left", "right"), ("right", "left")], 98)
    ]
    inline = rules.with_name("inline.yaml")
    inline.write_text(f"%YAML 1.1\n---\naf-packet: {json.dumps(ports)}\n")
    flags = f"--af-packet --runmode=workers -c {config} --include {inline} -S {rules} -l {rules.parent}"
    return ["suricata", *flags.split(), "--set", "unix-command.enabled=no"]


def argument_parser(description: str | None, rounds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--rules", type=Path, default=Path("tests/sample/sample.rules"), help="a rule file, or a folder"
    )
    parser.add_argument("--suricata-config", type=Path, default=Path("/etc/suricata/suricata.yaml"))
    parser.add_argument("--rounds", type=int, default=rounds)
    return parser
