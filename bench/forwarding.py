#!/usr/bin/env python3
"""Forwarding rates on one core: weir beside OVS-DPDK, and weir alone over flows, frame sizes and workers.

Both switches repeat a capture from memory into a null device. Run it as root from the project's root.
"""

import argparse
import os
import signal
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import switches
import workloads
from figures import Chart, plot, ratios, spread
from openflow_client import Client
from workloads import Workload

MICROFLOWS = 100_000
WINDOW_SECONDS = 1
TURN_SECONDS = 0.25
TURNS = 11
OVS_SETTINGS = {"default": [], "EMC and SMC": ["smc-enable=true"], "SMC": ["smc-enable=true", "emc-insert-inv-prob=0"]}


@contextmanager
def forwarding(switch: switches.Switch, table: Path, capture: Path, sources: int = 1) -> Iterator[Client]:
    """Port 2 is the sink, and the others repeat the capture.

    The two drivers take about 60% of weir's time, so a ratio understates the difference between the switches.
    """
    source = f"net_pcap%d,rx_pcap={capture},infinite_rx=1"
    with switch([source % 0, "net_null0,no-rx=1", *(source % n for n in range(1, sources))]) as socket:
        switches.ofctl(socket, "add-flows", table, options=("--bundle",))
        yield Client(socket)


def mpps_over(client: Client, seconds: float) -> float:
    before, start = client.sent_packets(2), time.perf_counter()
    time.sleep(seconds)
    return (client.sent_packets(2) - before) / (time.perf_counter() - start) / 1e6


def mpps(switch: switches.Switch, table: Path, capture: Path, warm_seconds: float, sources: int = 1) -> float:
    with forwarding(switch, table, capture, sources) as client:
        time.sleep(warm_seconds)
        return mpps_over(client, WINDOW_SECONDS)


def in_short_turns(pair: list[switches.Switch], table: Path, capture: Path, warm_seconds: float) -> list[float]:
    """The median rate of each. One is stopped while the other runs, since the machine's speed changes in seconds."""

    def turn(client: Client) -> float:
        os.kill(client.switch_pid(), signal.SIGCONT)
        time.sleep(TURN_SECONDS / 5)
        rate = mpps_over(client, TURN_SECONDS)
        os.kill(client.switch_pid(), signal.SIGSTOP)
        return rate

    with ExitStack() as running:
        clients = []
        for switch in pair:
            clients.append(running.enter_context(forwarding(switch, table, capture)))
            turn(clients[-1])
        rounds = [[turn(client) for client in clients] for _ in range(round(warm_seconds / TURN_SECONDS) + TURNS)]
        return [statistics.median(rates) for rates in zip(*rounds[-TURNS:], strict=True)]


def beside_ovs(name: str, workload: Workload, folder: Path, repeats: int, warm_seconds: float) -> None:
    """OVS's cache settings are each tried once, and the one that does best beside weir is repeated."""
    table, capture = workload.write(folder)
    peers = {key: partial(switches.open_vswitch, settings=settings) for key, settings in OVS_SETTINGS.items()}
    beside = partial(in_short_turns, table=table, capture=capture, warm_seconds=warm_seconds)
    trials = {key: beside([switches.weir, peer]) for key, peer in peers.items()}
    best = max(trials, key=lambda key: trials[key][1] / trials[key][0])
    ours, theirs = zip(trials[best], *(beside([switches.weir, peers[best]]) for _ in range(repeats - 1)), strict=True)
    uncached = partial(switches.weir, flags=["--microflows=0"])
    print(f"{name}: weir {spread(ours, 'Mpps')}, OVS with {best} caches {spread(theirs, 'Mpps')}")
    print(f"  times OVS: {spread(ratios(ours, theirs))}")
    without = [mpps(uncached, table, capture, warm_seconds) for _ in range(repeats)]
    print(f"  weir without its microflow cache: {spread(without, 'Mpps')}", flush=True)


def curves(folder: Path, repeats: int, path: Path) -> None:
    def point(title: str, workload: Workload) -> list[float]:
        table, capture = workload.write(folder)
        switch = partial(switches.weir, buffers=len(workload.frames) + switches.BUFFERS)
        rates = [mpps(switch, table, capture, 0.5) for _ in range(repeats)]
        print(f"{title}: {spread(rates, 'Mpps')}", flush=True)
        return rates

    by_flows = {n: point(f"{n} microflows", workloads.twenty_masks(n)) for n in (1, 100, 10**4, 10**5, 10**6)}
    by_size = {n: point(f"{n} bytes", workloads.twenty_masks(MICROFLOWS, n)) for n in (64, 256, 512, 1518)}
    plot(path, [Chart("microflows", "Mpps", {"64 bytes": by_flows}), Chart("bytes", "Mpps", {"100k flows": by_size})])

    table, capture = workloads.twenty_masks(MICROFLOWS).write(folder)
    rate = partial(mpps, table=table, capture=capture, warm_seconds=0.5, sources=2)
    rounds = [[rate(partial(switches.weir, cores=cores)) for cores in ("1", "0,1")] for _ in range(repeats)]
    one, two = zip(*rounds, strict=True)
    gain = statistics.median(ratios(two, one))
    print(f"two inputs: one worker {spread(one, 'Mpps')}, two {spread(two, 'Mpps')}, {gain:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filters", nargs="*", type=Path, help="ClassBench filter sets, as more workloads")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=["peers", "curves"])
    parser.add_argument("--plot", type=Path, default=Path("target/forwarding.svg"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if args.only != "curves":
            beside_ovs("one flow", workloads.one_flow(1000), folder, args.repeats, 1)
            beside_ovs("twenty masks", workloads.twenty_masks(MICROFLOWS), folder, args.repeats, 2)
            # A flood over such a table takes weir three to four seconds to cache, hence the long warm-up.
            for path in args.filters:
                beside_ovs(path.name, workloads.filter_set(path, MICROFLOWS), folder, args.repeats, 8)
        if args.only != "peers":
            curves(folder, args.repeats, args.plot)


if __name__ == "__main__":
    main()
