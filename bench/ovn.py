#!/usr/bin/env python3
"""weir beside Open vSwitch's userspace datapath, each under stock OVN on a chassis with many guests' ports.

Run it as root, from the project's root. Each switch in turn runs both chassis of an OVN. The first chassis has
every port as a veth pair, with port security and in a security group as Neutron writes one. OVN's daemons, the
switches and the guests share the machine's cores.

A new port works when its guest's first ping is answered. The clock starts before the logical port is made, or, as
when a guest boots, only before its interface is plugged in. Most of the difference is OVN's own work.

Open vSwitch would pass on unfinished checksums, so its guests have their offloads off. weir is measured both ways.
"""

import argparse
import json
import resource
import signal
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass

from figures import spread
from small_ovn import PATIENCE_SECONDS, Central, Chassis, Host, Switch

PORTS_IN_A_NETWORK = 100
GROUPS = 20
IPERF_PORT = 5201
PING_INTERVAL = 0.005
# For what a change leaves to do after its flows are in: statistics, and the revalidation of caches.
SETTLING_SECONDS = 1


@dataclass(frozen=True)
class Port:
    network: int
    host: int
    group: int

    @property
    def name(self) -> str:
        return f"vm{self.network}-{self.host}"

    @property
    def mac(self) -> str:
        return f"02:00:00:00:{self.network:02x}:{self.host:02x}"

    @property
    def address(self) -> str:
        return f"10.0.{self.network}.{self.host}"

    def creation(self) -> str:
        row, addresses = f"@{self.name}", f"'\"{self.mac} {self.address}\"'"
        return (
            f"--id={row} create Logical_Switch_Port name={self.name} addresses={addresses} port_security={addresses}"
            f" -- add Logical_Switch net{self.network} ports {row}"
            f" -- add Port_Group sg{self.group} ports {row} -- add Port_Group drop_all ports {row}"
        )


def network(number: int) -> list[str]:
    return [
        f"ls-add net{number}",
        f"lrp-add router to-net{number} 02:00:00:00:{number:02x}:01 10.0.{number}.1/24",
        f"lsp-add net{number} from-net{number}",
        f"set Logical_Switch_Port from-net{number} type=router addresses=router options:router-port=to-net{number}",
    ]


def security_group(name: str) -> list[str]:
    """Its members may call anyone and each other, and take ping and a few services from anywhere."""
    admitted = [f"ip4.src == ${name}_ip4", "icmp4", *(f"tcp.dst == {port}" for port in (22, 80, 443, IPERF_PORT))]
    return [
        f"pg-add {name}",
        *(f"acl-add {name} from-lport 1002 'inport == @{name} && {ip}' allow-related" for ip in ("ip4", "ip6")),
        *(f"acl-add {name} to-lport 1002 'outport == @{name} && ip4 && {match}' allow-related" for match in admitted),
    ]


class Cloud:
    def __init__(self, cleanup: ExitStack, switch: Switch, ports: int) -> None:
        self.central, self.switch = Central(cleanup), switch
        self.full, self.other = chassis = [Chassis(self.central, name, switch) for name in ("full", "other")]
        self.full.ip([f"link add underlay type veth peer underlay netns {self.other.namespace}"])
        for number, one in enumerate(chassis, 1):
            one.set_offloads("underlay", switch == "weir")
            one.end_tunnels("underlay", f"192.0.2.{number}")
        self.free_hosts = iter(range(PORTS_IN_A_NETWORK + 2, 255))
        self.fill([Port(n // PORTS_IN_A_NETWORK, 2 + n % PORTS_IN_A_NETWORK, n % GROUPS) for n in range(ports)])

    def fill(self, ports: list[Port]) -> None:
        """The guests of these ports are silent, and share a namespace."""
        self.central.nb(
            "lr-add router",
            *(command for number in range(ports[-1].network + 1) for command in network(number)),
            *(command for number in range(GROUPS) for command in security_group(f"sg{number}")),
            "pg-add drop_all",
            "acl-add drop_all from-lport 1001 'inport == @drop_all && ip' drop",
            "acl-add drop_all to-lport 1001 'outport == @drop_all && ip' drop",
        )
        self.central.nb(*(port.creation() for port in ports))
        guests, names = Host(self.central.cleanup), [port.name for port in ports]
        self.full.ip(f"link add {name} up type veth peer {name} netns {guests.namespace}" for name in names)
        guests.ip(f"link set {name} up" for name in names)
        self.full.plug(*names)
        self.central.nb(*(f"wait-until Logical_Switch_Port {name} up=true" for name in names))
        self.settle()

    def settle(self) -> None:
        self.central.sync()
        time.sleep(SETTLING_SECONDS)

    def prepare_guest(self, chassis: Chassis, group: int = 0) -> tuple[Port, Host]:
        """Neither OVN nor the switch knows of it yet."""
        port, guest = Port(0, next(self.free_hosts), group), Host(self.central.cleanup)
        chassis.ip([f"link add {port.name} up type veth peer eth0 address {port.mac} netns {guest.namespace}"])
        guest.ip([f"address add {port.address}/24 dev eth0", "link set eth0 up"])
        guest.set_offloads("eth0", self.switch == "weir")
        return port, guest

    def add_guest(self, chassis: Chassis, group: int = 0) -> tuple[Port, Host]:
        port, guest = self.prepare_guest(chassis, group)
        self.central.nb(port.creation())
        chassis.plug(port.name)
        self.central.nb(f"wait-until Logical_Switch_Port {port.name} up=true")
        return port, guest

    def seconds_until_a_port_works(self, peer: Port, is_known_to_ovn: bool) -> float:
        port, guest = self.prepare_guest(self.full)
        # ARP would ask again only after a second.
        guest.ip([f"neighbour add {peer.address} lladdr {peer.mac} dev eth0"])
        if is_known_to_ovn:
            self.central.nb(port.creation())
        self.settle()
        ping = guest.start("ping", f"ping -q -c 1 -i {PING_INTERVAL} -w {PATIENCE_SECONDS} {peer.address}")
        begun = time.perf_counter()
        if not is_known_to_ovn:
            self.central.nb(port.creation())
        self.full.plug(port.name)
        if ping.wait() != 0:
            raise SystemExit(f"a new port does not work under {self.switch}")
        return time.perf_counter() - begun


def gbps(client: Host, server: Port, seconds: int) -> float:
    report = json.loads(client.run(f"iperf3 --json --client {server.address} --time {seconds}"))
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e9


def demand_acls(client: Host, server: Port) -> None:
    """Without the ACLs the server would refuse this call at once, and curl would end with 7."""
    call = client.command(f"curl --silent --noproxy * --max-time 0.5 {server.address}:81")
    if subprocess.run(call, check=False).returncode != 28:
        raise SystemExit("the ACLs are not enforced")


def measure(switch: Switch, args: argparse.Namespace) -> dict[tuple[str, str], list[float]]:
    """The values of each figure, by its name and unit."""
    figures = defaultdict(list)
    with ExitStack() as cleanup:
        cloud = Cloud(cleanup, switch, args.ports)
        _, client = cloud.add_guest(cloud.full, group=1)
        servers = {"on one chassis": cloud.add_guest(cloud.full), "through Geneve": cloud.add_guest(cloud.other)}
        peer, _ = servers["on one chassis"]
        for _, server in servers.values():
            server.start("iperf3", "iperf3 --server")
        for _ in range(args.rounds):
            for name, is_known in ("a new logical port works", False), ("a plugged interface works", True):
                figures[f"{name} after", "s"].append(cloud.seconds_until_a_port_works(peer, is_known))
        cloud.settle()
        demand_acls(client, peer)
        for offloads in ("on", "off") if switch == "weir" else ("off",):
            for way, (port, server) in servers.items():
                for guest in client, server:
                    guest.set_offloads("eth0", offloads == "on")
                rates = [gbps(client, port, args.seconds) for _ in range(args.rounds)]
                figures[f"TCP {way}, offloads {offloads}", "Gbit/s"] = rates
        figures["resident memory", "MB"] = [cloud.full.resident_megabytes()]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ports", type=int, default=1000, help="on the first chassis, before any is timed")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2, help="of each transfer")
    args = parser.parse_args()
    if not (1 <= args.ports <= 255 * PORTS_IN_A_NETWORK and 1 <= args.rounds <= 70):
        parser.error("there are addresses for 1 to 25,500 ports, and 1 to 70 rounds")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    # Either switch has a socket for each port, and its unit raises this limit.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    theirs, ours = measure("OVS", args), measure("weir", args)
    print(f"with {args.ports} ports on the chassis; OVS's guests always have their offloads off")
    for (name, unit), values in ours.items():
        others = theirs[name.replace("offloads on", "offloads off"), unit]
        ratio = statistics.median(values) / statistics.median(others)
        print(f"{name}: OVS {spread(others, unit)}, weir {spread(values, unit)}; weir over OVS {ratio:.2f}")


if __name__ == "__main__":
    main()
