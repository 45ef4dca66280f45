"""Trials of `iface:` ports on Debian's kernel, under the unit."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from server import IGB, VIRTIO_MQ, Pair, Server
from service import Service
from trial import Trial, demand, eventually

GSO_DATAGRAMS = 40


def trials(service: Service) -> Iterator[Trial]:
    yield Trial("af-packet/udp-gso", partial(udp_gso, service))
    for pair in (IGB, VIRTIO_MQ):
        yield Trial(f"af-xdp/{pair.name}/download", partial(xdp_download, service, pair))
    yield Trial("af-xdp/igb/kill", partial(xdp_kill, service, IGB))


def udp_gso(service: Service) -> str:
    """Before Linux 6.2, a packet socket cannot be given such a frame."""
    server, sent = service.server, GSO_DATAGRAMS + 1

    def arrived() -> int:
        # Nobody listens, so the kernel counts each datagram as one for a closed port.
        return int(server.run("ip netns exec end2 nstat --ignore --noupdate --zeros UdpNoPorts").split()[2])

    send = partial(server.run, f"ip netns exec end1 send-udp-gso 10.78.0.2 9 {GSO_DATAGRAMS}")
    with between_namespaces(service):
        missed = service.metrics().missed()
        send()
        eventually(lambda: service.metrics().missed() > missed, "the frame is not counted as missed", 5)
        eventually(lambda: "tx-udp-segmentation off" in service.journal(), "the journal has no remedy", 5)
        server.run("ip netns exec end1 ethtool --features eth0 tx-udp-segmentation off")
        before = arrived()
        send()
        eventually(lambda: arrived() - before == sent, f"not all of {sent} datagrams arrive", 5)
    return f"this kernel loses the frame, and weir counts it; after the journal's remedy, all {sent} datagrams arrive"


@contextmanager
def between_namespaces(service: Service) -> Iterator[None]:
    """`end1` and `end2`, in the server."""
    server = service.server
    service.stop()
    try:
        server.run("""
            for end in 1 2; do
                ip netns add end$end
                ip link add veth$end up type veth peer name eth0 netns end$end
                ip -netns end$end address add 10.78.0.$end/24 dev eth0
                ip -netns end$end link set eth0 up
            done
        """)
        service.start("--port iface:veth1 --port iface:veth2")
        eventually(lambda: server.succeeds("ip netns exec end1 ping -c 1 -W 1 10.78.0.2"), "no ping is answered")
        yield
    finally:
        service.stop()
        server.attempt("for end in 1 2; do ip link delete veth$end; ip netns delete end$end; done")


def xdp_ports(interfaces: list[str]) -> str:
    return " ".join(f"--port iface:{name},via=xdp" for name in interfaces)


def settings(server: Server, name: str) -> dict[str, object]:
    """Those that weir changes."""
    (link,) = json.loads(server.run(f"ip -json -details link show {name}"))
    return {
        "up": "UP" in link["flags"],
        "promiscuous": link["promiscuity"] > 0,
        "XDP": "xdp" in link,
        "VLAN stripping": "rx-vlan-offload: on" in server.run(f"ethtool --show-offload {name}"),
    }


def xdp_download(service: Service, pair: Pair) -> str:
    server = service.server
    service.stop()
    interfaces = server.interfaces(pair)
    service.start(f"--cores 1-2 {xdp_ports(interfaces)}")
    queues = len(server.run(f"ls -d /sys/class/net/{interfaces[0]}/queues/rx-*").split())
    demand(queues > 1, "the NIC has one queue")
    seen = server.wire(pair).download()
    raw = re.findall(r"^lib(?:bpf|xdp):.*", service.journal(), re.MULTILINE)
    demand(not raw, f"the journal has {len(raw)} raw lines of libbpf or libxdp")
    return f"on {queues} queues, {seen}, and the journal has only weir's lines"


def xdp_kill(service: Service, pair: Pair) -> str:
    server = service.server
    service.stop()
    interfaces = server.interfaces(pair)
    server.run(f"ip link set {interfaces[0]} up")
    before = settings(server, interfaces[0])
    service.start(xdp_ports(interfaces))
    demand(settings(server, interfaces[0])["promiscuous"], "the NIC is not promiscuous while weir runs")
    server.run("systemctl kill --signal KILL weir; systemctl stop weir")
    demand(not settings(server, interfaces[0])["promiscuous"], "the NIC stays promiscuous")
    service.start(xdp_ports(interfaces))
    seen = server.wire(pair).download()
    service.stop()
    after = settings(server, interfaces[0])
    demand(after == before, f"the NIC had {before}, and is left with {after}")
    return f"the NIC does not stay promiscuous; after the next start {seen}, and its stop undoes the rest"
