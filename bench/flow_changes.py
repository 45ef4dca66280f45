#!/usr/bin/env python3
"""How fast flows load, how soon a change reaches the packets, and what changes cost them: weir beside OVS-DPDK.

Both switches get the same DPDK devices and the same clients. Run it as root from the project's root.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import switches
import workloads
from figures import ratios, spread
from openflow_client import ADD, DELETE_STRICT, ETH_TYPE, IPV4_DST, METADATA, REG14, Client, conjunction, output
from switches import Switch, ofctl

SINKS = ["net_null0,no-rx=1", "net_null1,no-rx=1"]
MICROFLOWS = 10_000
WARM_UP_SECONDS = 4
HOSTS_PER_GROUP = 10
FIRST_HOST = 10 << 24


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


def write_pipeline(folder: Path, hosts: int) -> tuple[Path, Path, Path]:
    """Tables in OVN's manner, with a datapath in `metadata` and ports in registers, and a megaflow for each host."""
    groups, table, capture = folder / "groups", folder / "pipeline", folder / "hosts.pcap"
    count = -(-hosts // HOSTS_PER_GROUP)
    groups.write_text("".join(f"group_id={n},type=all,bucket=output:2\n" for n in range(count)))
    flows = [
        "table=0,in_port=1,actions=set_field:1->metadata,set_field:1->reg14,resubmit(,1)",
        "table=1,priority=10,metadata=1,reg14=1,actions=set_field:2->reg15,resubmit(,2)",
        *(
            f"table=2,priority=10,metadata=1,ip,nw_dst={address(FIRST_HOST + n)},actions=group:{n % count}"
            for n in range(hosts)
        ),
    ]
    table.write_text("\n".join(flows) + "\n")
    frames = [workloads.frame((0xC0000201, FIRST_HOST + n), (1024, 5000)) for n in range(hosts)]
    random.Random(1).shuffle(frames)
    workloads.write_capture(capture, frames * -(-workloads.FEWEST_FRAMES // hosts))
    return groups, table, capture


def editors(client: Client, hosts: int) -> dict[str, Callable[[int], None]]:
    """Ways to make the nth change. Each change of a group or of a host's flow sends packets another way."""

    def flow(n: int, table: int, fields: dict[int, int]) -> None:
        client.change_flow(DELETE_STRICT if n % 2 else ADD, table, fields, output(3))

    return {
        "register flows": lambda n: flow(n, 1, {METADATA: 1, REG14: 2 + n // 2}),
        "metadata flows": lambda n: flow(n, 2, {METADATA: 2 + n // 2}),
        "hosts' flows": lambda n: flow(n, 2, {METADATA: 1, ETH_TYPE: 0x0800, IPV4_DST: FIRST_HOST + n // 2 % hosts}),
        "groups": lambda n: client.modify_group(n // 2 % -(-hosts // HOSTS_PER_GROUP), 3 - n % 2),
    }


def window(client: Client, edit: Callable[[int], None], changes: int, seconds: float) -> tuple[float, int, float]:
    """Spreads changes evenly over a time. Gives the Mpps, the packets lost, and the changes made in a second."""
    (received, sent), start = client.traffic(), time.perf_counter()
    for n in range(changes):
        edit(n)
        time.sleep(max(0, start + seconds * (n + 1) / changes - time.perf_counter()))
    client.barrier()
    (now_received, now_sent), elapsed = client.traffic(), time.perf_counter() - start
    # OVS reads its ports one after the other while it forwards, so its loss is off by the packets in between.
    return (now_sent - sent) / elapsed / 1e6, (now_received - received) - (now_sent - sent), changes / elapsed


def forward_under_changes(name: str, switch: Switch, folder: Path, args: argparse.Namespace) -> None:
    """Windows with changes alternate with quiet ones, since the machine's speed drifts."""
    groups, table, capture = write_pipeline(folder, args.flows)
    with switch([f"net_pcap0,rx_pcap={capture},infinite_rx=1", *SINKS]) as socket:
        ofctl(socket, "add-groups", groups)
        ofctl(socket, "add-flows", table, options=("--bundle",))
        client, changes = Client(socket), 2 * round(args.rate * args.seconds / 2)
        for kind, edit in editors(client, args.flows).items():
            quiet, busy = [], []
            for _ in range(args.repeats):
                time.sleep(WARM_UP_SECONDS)
                quiet.append(window(client, lambda _: None, changes, args.seconds)[0])
                busy.append(window(client, edit, changes, args.seconds))
            if min(quiet) == 0:
                raise SystemExit("the switch is not forwarding")
            shares = [100 * share for share in ratios([it[0] for it in busy], quiet)]
            print(
                f"{name}, {min(it[2] for it in busy):.0f} changes of {kind} a second:",
                f"keeps {spread(shares, '%')} of {spread(quiet, 'Mpps')}, loses {sum(it[1] for it in busy)} packets",
                flush=True,
            )


def write_acls(folder: Path, count: int) -> tuple[Path, Path]:
    """`count` flows over 30 tables and 100 datapaths, half of them clauses of conjunctions, and a group for each 100."""
    groups, table = folder / "groups", folder / "acls"
    groups.write_text("".join(f"group_id={n},type=all,bucket=output:2\n" for n in range(-(-count // 100))))

    def flows(n: int) -> str:
        start, host = f"table={n % 30},priority=100,metadata={n % 100}", address(FIRST_HOST + n)
        return (
            f"{start},ip,nw_dst={host},actions=conjunction({n},1/2)\n"
            f"{start},reg14={n},actions=conjunction({n},2/2)\n"
            f"{start},conj_id={n},actions=group:{n // 25}\n"
            f"{start},ip,nw_src={host},actions=2\n"
        )

    table.write_text("".join(map(flows, range(count // 4))))
    return groups, table


def edit_micros(switch: Switch, folder: Path, count: int, changes: int) -> dict[str, float]:
    """For each kind of change of tables with `count` flows, the median time until its barrier is answered."""
    groups, table = write_acls(folder, count)
    with switch(SINKS) as socket:
        ofctl(socket, "add-groups", groups)
        ofctl(socket, "add-flows", table, options=("--bundle",))
        client = Client(socket)

        def flow(n: int, action: bytes) -> None:
            fields = {METADATA: 1, ETH_TYPE: 0x0800, IPV4_DST: FIRST_HOST + count + n // 2}
            client.change_flow(DELETE_STRICT if n % 2 else ADD, n // 2 % 30, fields, action)

        def micros(edit: Callable[[int], None], n: int) -> float:
            start = time.perf_counter()
            edit(n)
            client.barrier()
            return (time.perf_counter() - start) * 1e6

        edits: dict[str, Callable[[int], None]] = {
            "flow": lambda n: flow(n, output(3)),
            "clause": lambda n: flow(n, conjunction(1)),
            "group": lambda n: client.modify_group(n // 2 % -(-count // 100), 3 - n % 2),
        }
        return {kind: statistics.median(micros(edit, n) for n in range(changes)) for kind, edit in edits.items()}


def report(title: str, unit: str, ours: list[float], theirs: list[float]) -> None:
    ratio = statistics.median(theirs) / statistics.median(ours)
    print(f"{title}: weir {spread(ours, unit)}, OVS {spread(theirs, unit)}; {ratio:.1f} times as fast", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flows", type=int, default=100_000, help="flows in the table")
    parser.add_argument(
        "--repeats", type=int, default=3, help="times that each switch loads them, or forwards under changes"
    )
    parser.add_argument("--changes", type=int, default=15, help="changes to time under load")
    parser.add_argument("--rate", type=int, default=1000, help="changes a second to forward under")
    parser.add_argument("--seconds", type=float, default=5, help="how long to do so each time")
    parser.add_argument("--only", choices=["load", "bundle", "change", "forward", "size"], help="make one measurement")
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
        if args.only in (None, "forward"):
            for name, switch in zip(["weir", "OVS"], both, strict=True):
                forward_under_changes(name, switch, Path(folder), args)
        if args.only in (None, "size"):
            for name, switch in zip(["weir", "OVS"], both, strict=True):
                for count in max(100, args.flows // 100), args.flows:
                    costs = edit_micros(switch, Path(folder), count, changes=1000).items()
                    print(f"{name}, {count} flows:", ", ".join(f"a {kind} in {us:.0f} µs" for kind, us in costs))


if __name__ == "__main__":
    main()
