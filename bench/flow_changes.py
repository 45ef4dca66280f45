#!/usr/bin/env python3
"""How fast flows load, and how soon one change reaches the packets: weir beside OVS-DPDK.

Both switches get the same DPDK devices and the same clients. Run it as root from the project's root.
"""

import argparse
import random
import statistics
import tempfile
import time
from pathlib import Path

import switches
import workloads
from figures import spread
from openflow_client import Client
from switches import Switch, ofctl

SINKS = ["net_null0,no-rx=1", "net_null1,no-rx=1"]
MICROFLOWS = 10_000
WARM_UP_SECONDS = 4


def address(number: int) -> str:
    return ".".join(map(str, number.to_bytes(4)))


def write_inputs(folder: Path, count: int) -> tuple[Path, Path]:
    """A table of `count` flows over 20 masks that all lead to port 2, and UDP traffic to some of them."""
    rng = random.Random(1)
    flows = [(10 << 24 | n << 4, rng.randrange(28, 33), rng.randrange(4)) for n in range(count)]
    extras = ["", ",tp_dst=5000", ",tp_src=0x400/0xfc00", ",nw_src=192.0.2.0/24"]
    table, capture = folder / "flows", folder / "traffic.pcap"
    table.write_text(
        "".join(f"priority=10,udp,nw_dst={address(net)}/{bits}{extras[more]},actions=2\n" for net, bits, more in flows)
    )
    chosen = rng.sample(flows, min(count, MICROFLOWS))
    workloads.write_capture(capture, (workloads.frame((0xC0000201, net), (1024, 5000)) for net, _, _ in chosen))
    return table, capture


def load_seconds(switch: Switch, table: Path, count: int, options: tuple[str, ...]) -> float:
    with switch(SINKS) as socket:
        start = time.perf_counter()
        ofctl(socket, "add-flows", table, options=options)
        seconds = time.perf_counter() - start
        if f"flow_count={count}\n" not in ofctl(socket, "dump-aggregate"):
            raise SystemExit("not every flow was loaded")
        return seconds


def change_millis(switch: Switch, table: Path, capture: Path, changes: int) -> list[float]:
    """From sending a flow that turns one microflow to port 3, until that port has sent a packet."""
    with switch([f"net_pcap0,rx_pcap={capture},infinite_rx=1", *SINKS]) as socket:
        ofctl(socket, "add-flows", table, options=("--bundle",))
        client, frames, millis = Client(socket), capture.read_bytes()[24:], []
        time.sleep(WARM_UP_SECONDS)
        if client.sent_packets(2) == 0:
            raise SystemExit("the switch is not forwarding")
        for change in range(changes):
            destination = frames[76 * change + 46 : 76 * change + 50]
            before, start = client.sent_packets(3), time.perf_counter()
            client.route(destination, 3)
            while client.sent_packets(3) == before:
                if time.perf_counter() - start > 10:
                    raise SystemExit("a change did not take effect")
            millis.append((time.perf_counter() - start) * 1000)
            client.route(destination, 2)
            # Until port 3 is quiet again, the next change could not be told from this one.
            while before != (before := client.sent_packets(3)):
                time.sleep(0.25)
        return millis


def report(title: str, unit: str, ours: list[float], theirs: list[float]) -> None:
    ratio = statistics.median(theirs) / statistics.median(ours)
    print(f"{title}: weir {spread(ours, unit)}, OVS {spread(theirs, unit)}; {ratio:.1f} times as fast", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flows", type=int, default=100_000, help="flows in the table")
    parser.add_argument("--repeats", type=int, default=3, help="times that each switch loads them")
    parser.add_argument("--changes", type=int, default=15, help="changes to time under load")
    parser.add_argument("--only", choices=["load", "bundle", "change"], help="make one of the three measurements")
    args = parser.parse_args()

    both: list[Switch] = [switches.weir, switches.open_vswitch]
    with tempfile.TemporaryDirectory() as folder:
        table, capture = write_inputs(Path(folder), args.flows)
        for name, options in ("load", ()), ("bundle", ("--bundle",)):
            if args.only in (None, name):
                times = [[load_seconds(s, table, args.flows, options) for _ in range(args.repeats)] for s in both]
                report(" ".join(["ovs-ofctl", *options, "add-flows"]), "s", *times)
        if args.only in (None, "change"):
            times = [change_millis(switch, table, capture, args.changes) for switch in both]
            report("one change under full load", "ms", *times)


if __name__ == "__main__":
    main()
