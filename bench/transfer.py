#!/usr/bin/env python3
"""One TCP transfer between two network namespaces, through weir's IPS and through Suricata's AF_PACKET IPS.

Run it as root, from the project's root. The sender, the receiver and the IPS share the machine's cores.

weir's interfaces keep their offloads. Suricata cannot forward a frame above the MTU, so its manual has them
turned off, and the sender's kernel then cuts and sums each segment.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from figures import ratios, spread
from inspection import read_rules
from switches import WEIR, background

CLIENT, MIDDLE, SERVER = (f"weir-bench-{os.getpid()}-{role}" for role in ("client", "middle", "server"))
SERVER_ADDRESS = "10.99.0.2"
# Shows that the program that forwards also enforces the rules.
FORBIDDEN_SIZE = 333
CANARY = f'drop icmp any any -> any any (msg:"canary"; dsize:{FORBIDDEN_SIZE}; sid:9999999;)'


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


def gbps(ips: list[str], offloads: bool, seconds: int) -> float:
    with wire(offloads), background(inside(MIDDLE, "") + ips):
        deadline = time.monotonic() + 180
        while not answers(56):
            if time.monotonic() > deadline:
                raise SystemExit(f"nothing passes through: {' '.join(ips)}")
        if answers(FORBIDDEN_SIZE):
            raise SystemExit(f"a drop rule is not enforced by: {' '.join(ips)}")
        report = json.loads(run(inside(CLIENT, f"iperf3 --json --client {SERVER_ADDRESS} --time {seconds}")))
        return float(report["end"]["sum_received"]["bits_per_second"]) / 1e9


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--rules", type=Path, default=Path("tests/sample/sample.rules"), help="a rule file, or a folder"
    )
    parser.add_argument("--suricata-config", type=Path, default=Path("/etc/suricata/suricata.yaml"))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=5, help="of each transfer")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rules, lines = Path(folder, "all.rules"), read_rules(args.rules)
        rules.write_text("\n".join([*lines, CANARY, ""]), "latin-1")
        ours, theirs = [], []
        for _ in range(args.rounds):
            theirs.append(gbps(suricata(rules, args.suricata_config), False, args.seconds))
            ours.append(gbps(weir(rules), True, args.seconds))
    print(f"one transfer under {len(lines)} rules: Suricata {spread(theirs, 'Gbit/s')}, weir {spread(ours, 'Gbit/s')}")
    print(f"weir over Suricata: {spread(ratios(ours, theirs))}")


if __name__ == "__main__":
    main()
