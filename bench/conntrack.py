#!/usr/bin/env python3
"""New connections a second on one core, and the memory for a million of them: weir beside OVS-DPDK.

Both switches repeat a capture from memory into a null device. Run it as root from the project's root.
"""

import argparse
import random
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import switches
import workloads
from figures import ratios, spread
from forwarding import in_short_turns
from openflow_client import Client
from workloads import TCP, UDP

# Each frame of a repeated capture keeps a buffer, so a million connections are an eighth as many frames in 8 zones.
ZONES = range(1, 9)
SERVER = 0xC0000250
POLL_SECONDS = 0.002
PATIENCE_SECONDS = 25


@dataclass
class Contender:
    start: switches.Switch
    # From the folder of its sockets, and its process id.
    connections: Callable[[Path, int], int]


@dataclass
class Filling:
    millions_a_second: float
    bytes_each: float


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def in_weir(home: Path, _: int) -> int:
    zones = output_of(switches.WEIR, "ctl", "conntrack", "zones", "--state-dir", home)
    return sum(map(int, re.findall(r"count=(\d+)", zones)))


def in_open_vswitch(home: Path, pid: int) -> int:
    return int(output_of("ovs-appctl", "--target", next(home.glob(f"*.{pid}.ctl")), "dpctl/ct-get-nconns"))


CONTENDERS = [Contender(switches.weir, in_weir), Contender(switches.open_vswitch, in_open_vswitch)]


def checksum(data: bytes) -> bytes:
    """Of an even number of bytes that are not all zero."""
    return (-int.from_bytes(data) % 0xFFFF).to_bytes(2)


def frame(ends: list[tuple[int, int]], protocol: int) -> bytes:
    """With its checksums, which a tracker verifies. UDP may go without its own."""
    data = bytearray(workloads.frame([end[0] for end in ends], [end[1] for end in ends], protocol))
    data[24:26] = checksum(bytes(data[14:34]))
    if protocol == TCP:
        data[50:52] = checksum(bytes([0, TCP, 0, len(data) - 34]) + data[26:])
    return bytes(data)


def clients(count: int) -> list[tuple[int, int]]:
    rng = random.Random(1)
    return [(10 << 24 | host, rng.randrange(1024, 65536)) for host in rng.sample(range(1 << 24), count)]


def resident_bytes(pid: int) -> int:
    return 1024 * int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def fill(contender: Contender, table: Path, capture: Path, frames: int) -> Filling:
    """Times the first round of the capture, in which every `ct` commits to a table that has never been so full."""
    with contender.start([f"net_pcap0,rx_pcap={capture},infinite_rx=1", "net_null0,no-rx=1"]) as socket:
        client, samples, sent = Client(socket), [], 0
        # Meanwhile it drops the frames, and so touches all the memory that forwarding needs.
        time.sleep(2)
        before, deadline = resident_bytes(client.switch_pid()), time.perf_counter() + PATIENCE_SECONDS
        with ThreadPoolExecutor() as background:
            loading = background.submit(switches.ofctl, socket, "add-flows", table)
            while sent < frames and time.perf_counter() < deadline:
                if 0 < (sent := client.sent_packets(2)) < frames:
                    samples.append((time.perf_counter(), sent))
                time.sleep(POLL_SECONDS)
            loading.result()
        growth, wanted = resident_bytes(client.switch_pid()) - before, frames * len(ZONES)
        if (committed := contender.connections(socket.parent, client.switch_pid())) != wanted:
            raise SystemExit(f"the switch has {committed} connections, and should have {wanted}")
        if len(samples) < 2:
            raise SystemExit("the table filled too soon to be timed: ask for more connections")
        (start, first), (end, last) = samples[0], samples[-1]
        return Filling((last - first) * len(ZONES) / (end - start) / 1e6, growth / wanted)


def report_rates(title: str, ours: list[float], theirs: list[float]) -> None:
    print(f"{title}: weir {spread(ours, 'million a second')}, OVS {spread(theirs, 'million a second')}")
    print(f"  times OVS: {spread(ratios(ours, theirs))}", flush=True)


def filling(title: str, protocol: int, nat: str, folder: Path, connections: int, repeats: int) -> None:
    table, capture, frames = folder / "flows", folder / "traffic.pcap", connections // len(ZONES)
    commits = ",".join(f"ct(commit,zone={zone}{nat.format(zone=zone)})" for zone in ZONES)
    table.write_text(f"ip,actions={commits},2\n")
    workloads.write_capture(capture, (frame([client, (SERVER, 5000)], protocol) for client in clients(frames)))
    ours, theirs = ([fill(it, table, capture, frames) for _ in range(repeats)] for it in CONTENDERS)
    report_rates(title, *([it.millions_a_second for it in side] for side in (ours, theirs)))
    sizes = [spread([it.bytes_each for it in side], "bytes") for side in (ours, theirs)]
    print(f"  memory for each: weir {sizes[0]}, OVS {sizes[1]}", flush=True)


def turnover(folder: Path, connections: int, repeats: int) -> None:
    """Each packet goes against its connection, so `force` ends that and commits another. Only such packets are sent."""
    table, capture = folder / "flows", folder / "traffic.pcap"
    table.write_text("ip,actions=ct(commit,force,table=1)\ntable=1,ct_state=+trk+new,actions=2\n")
    pairs = [[client, (SERVER, 5000)] for client in clients(connections)]
    workloads.write_capture(capture, (frame(pair[::way], UDP) for way in (1, -1) for pair in pairs))
    rounds = [in_short_turns([it.start for it in CONTENDERS], table, capture, 0.5) for _ in range(repeats)]
    report_rates(
        f"one ends and one begins with each packet, among {connections}", *map(list, zip(*rounds, strict=True))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=1_000_000, help="those that fill the table")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=["filling", "turnover"])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if args.only != "turnover":
            for title, protocol, nat in ("UDP", UDP, ""), ("TCP with NAT", TCP, ",nat(dst=192.0.2.{zone})"):
                filling(f"{args.connections} new, {title}", protocol, nat, Path(name), args.connections, args.repeats)
        if args.only != "filling":
            turnover(Path(name), args.connections // 20, args.repeats)


if __name__ == "__main__":
    main()
