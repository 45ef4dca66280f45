"""Trials of DPDK's drivers: each model of NIC through VFIO."""

from collections.abc import Iterator
from functools import cache, partial

from server import IGB, PAIRS, VMXNET3, Pair, Server
from service import Service
from traffic import JUMBO_MTU, Wire
from trial import Trial, demand, eventually

WORKERS = {"1-worker": "--cores 1", "2-workers": "--cores 1-2"}
OVERSIZED_FRAMES = 20


def trials(service: Service) -> Iterator[Trial]:
    for pair in PAIRS:
        for workers, flags in WORKERS.items():
            for name, check in {"download": download, "drop": drop, "flap": flap, "oversized": oversized}.items():
                yield Trial(f"{pair.name}/{workers}/{name}", partial(check, service, pair, flags))
            yield Trial(f"{pair.name}/{workers}/jumbo", partial(jumbo, service, pair, flags))
    yield Trial("vmxnet3/3-workers/download", partial(download, service, VMXNET3, "--cores 0-2"))
    yield Trial("igb/add-port", partial(add_port, service, IGB))
    yield Trial("igb/unbind", partial(unbind, service, IGB))


def wire_through(service: Service, pair: Pair, flags: str) -> Wire:
    service.start_on_vfio(pair, flags)
    return service.server.wire(pair)


def download(service: Service, pair: Pair, flags: str) -> str:
    return wire_through(service, pair, flags).download()


def drop(service: Service, pair: Pair, flags: str) -> str:
    return wire_through(service, pair, flags).block(lambda: service.metrics().dropped("rule"))


def flap(service: Service, pair: Pair, flags: str) -> str:
    wire = wire_through(service, pair, flags)
    wire.wait()
    service.server.set_link(pair.nic(1), up=False)
    try:
        eventually(lambda: service.metrics().ports_up() == 1, "weir does not see the link go down")
    finally:
        service.server.set_link(pair.nic(1), up=True)
    eventually(lambda: service.metrics().ports_up() == 2, "weir does not see the link return")
    return f"weir sees it go and return, and {wire.download()}"


def oversized(service: Service, pair: Pair, flags: str) -> str:
    """Frames beyond the MTU may pass or be lost, but not unseen, and they must not stop the port."""
    wire = wire_through(service, pair, flags)
    wire.wait()
    before = service.metrics().lost()
    with wire.jumbo_ends():
        lost = OVERSIZED_FRAMES - wire.ping(JUMBO_MTU, OVERSIZED_FRAMES)
    eventually(lambda: service.metrics().lost() - before >= lost, f"{lost} frames are lost, and not all counted", 5)
    wire.wait()
    return f"{lost} of {OVERSIZED_FRAMES} frames are lost and counted"


def jumbo(service: Service, pair: Pair, flags: str) -> str:
    wire = wire_through(service, pair, f"{flags} --mtu {JUMBO_MTU}")
    if wire.passes_jumbo_frames():
        return wire.jumbo_download()
    seen = wire.download()
    service.stop()
    demand(not testpmd_passes_jumbo_frames(service.server, pair), "they pass under dpdk-testpmd, and not under weir")
    return f"they do not pass under dpdk-testpmd either; in standard frames, {seen}"


@cache
def testpmd_passes_jumbo_frames(server: Server, pair: Pair) -> bool:
    devices = " ".join(f"--allow {address}" for address in pair.addresses())
    # A frame fits in one buffer, which asks the least of a driver.
    options = f"--max-pkt-len {JUMBO_MTU + 18} --mbuf-size 10240 --total-num-mbufs 8192 --stats-period 60"
    server.run(f"systemd-run --collect --unit testpmd dpdk-testpmd --in-memory -l 0-1 {devices} -- {options}")
    try:
        wire = server.wire(pair)
        eventually(wire.ping, "dpdk-testpmd does not forward", 60)
        return wire.passes_jumbo_frames()
    finally:
        server.attempt("systemctl stop testpmd")


def unbind(service: Service, pair: Pair) -> str:
    server, address = service.server, pair.address(1)
    service.stop()
    server.bind("vfio-pci", pair.addresses())
    service.start(f"--port pci:{pair.address(0)} --port far=pci:{address}")
    server.bind(pair.kernel_driver, [address])
    eventually(lambda: service.health() == "503", "/healthz does not answer 503")
    server.bind("vfio-pci", [address])
    server.run(f"weir ctl del-port far; weir ctl add-port far=pci:{address}")
    demand(service.health() == "200", "/healthz does not answer 200 again")
    return f"/healthz answers 503; after del-port and add-port, {server.wire(pair).download()}"


def add_port(service: Service, pair: Pair) -> str:
    server = service.server
    service.stop()
    server.bind("vfio-pci", pair.addresses())
    service.start(f"--port pci:{pair.address(0)} --port tap:spare")
    for _ in range(2):
        server.run(f"weir ctl add-port added=pci:{pair.address(1)}")
        seen = server.wire(pair).download()
        server.run("weir ctl del-port added")
        demand(not server.wire(pair).ping(), "a ping is answered after the port is removed")
    return f"a NIC is added and removed twice, and each time {seen}"
