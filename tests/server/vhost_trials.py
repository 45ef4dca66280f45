"""Trials of vhost-user. weir runs on this machine, between a Linux guest and the web server's namespace."""

import re
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from host import Namespace
from machine import Machine
from metrics import Metrics
from traffic import JUMBO_MTU, RULE, Wire
from trial import Trial, demand, eventually

QUEUES = 2


class Guest(Machine):
    """With the weir that serves it. Neither is kept for another process, since both start quickly."""

    def __init__(self, binary: Path) -> None:
        super().__init__("guest")
        self.binary = binary
        self.wire = Wire(self, Namespace("guest-server"), "eth0", "10.79.0")
        self.weir: subprocess.Popen[bytes] | None = None
        self.cores = ""

    def resume(self, cores: str) -> None:
        if self.weir is None:
            self.connect_server()
        if cores != self.cores:
            self.stop_weir()
            self.start_weir(cores)
        if not self.is_up():
            self.boot()

    def remove(self) -> None:
        self.stop_weir()
        super().remove()
        self.wire.server.delete()

    def connect_server(self) -> None:
        self.stop()
        self.namespace.create()
        self.wire.server.create()
        peer = f"peer name {self.wire.interface} netns {self.wire.server.name}"
        self.namespace.run(f"ip link set lo up; ip link add uplink mtu {JUMBO_MTU} type veth {peer}")
        self.wire.address_server()

    def boot(self) -> None:
        options = ["-chardev", f"socket,id=weir,path={self.folder}/vhost,reconnect-ms=200"]
        options += ["-netdev", f"vhost-user,id=net,chardev=weir,queues={QUEUES}"]
        options += ["-device", f"virtio-net-pci,id=nic,netdev=net,mq=on,vectors={2 * QUEUES + 2},romfile="]
        self.start(options, "init=/usr/local/bin/bare-init net.ifnames=0 ipv6.disable=1", cpus=QUEUES, memory="512M")
        self.wire.address_client()

    def start_weir(self, cores: str) -> None:
        self.folder.mkdir(exist_ok=True)
        (self.folder / "trial.rules").write_text(RULE)
        command = [str(self.binary), "run", "--cores", cores, "--mode", "ips", "--rules", "trial.rules"]
        command += ["--port", "vhost:vhost", "--port", "iface:uplink", "--mtu", str(JUMBO_MTU), "--state-dir", "state"]
        with (self.folder / "weir.log").open("w") as log:
            self.weir = subprocess.Popen([*self.namespace.prefix, *command], cwd=self.folder, stdout=log, stderr=log)
        self.cores = cores
        eventually(lambda: " running " in self.log(), "weir does not start")

    def stop_weir(self, kill: bool = False) -> None:
        if self.weir:
            self.weir.kill() if kill else self.weir.terminate()
            self.weir.wait()
        self.cores = ""

    def log(self) -> str:
        return (self.folder / "weir.log").read_text()

    def queue_packets(self) -> dict[str, int]:
        counts = re.findall(r"([rt]x_queue_\d+)_packets: (\d+)", self.run("ethtool --statistics eth0"))
        return {queue: int(count) for queue, count in counts}


def trials(guest: Guest) -> Iterator[Trial]:
    checks = {"download": download, "drop": drop, "jumbo": jumbo, "flap": flap}
    for workers, cores in {"1-worker": "0", "2-workers": "0-1"}.items():
        for name, check in checks.items():
            yield Trial(f"vhost/{workers}/{name}", partial(resumed, guest, cores, check))
    restarts = {"weir-restarts": weir_restarts, "weir-is-killed": weir_is_killed, "guest-restarts": guest_restarts}
    for name, check in {"queues-change": queues_change, **restarts}.items():
        yield Trial(f"vhost/2-workers/{name}", partial(resumed, guest, "0-1", check))


def resumed(guest: Guest, cores: str, check: Callable[[Guest], str]) -> str:
    guest.resume(cores)
    return check(guest)


def download(guest: Guest) -> str:
    """Linux sends on the queue of the processor that a program runs on."""
    before = guest.queue_packets()
    seen = [guest.wire.download(f"taskset --cpu-list {cpu}") for cpu in range(QUEUES)]
    used = [queue for queue, count in guest.queue_packets().items() if count > before[queue]]
    demand(all(f"tx_queue_{number}" in used for number in range(QUEUES)), f"the guest used only {used}")
    return f"on each of {QUEUES} queues, {seen[0]}"


def drop(guest: Guest) -> str:
    return guest.wire.block(lambda: Metrics(guest.namespace).dropped("rule"))


def jumbo(guest: Guest) -> str:
    demand(guest.wire.passes_jumbo_frames(), "no ping of that size is answered")
    return guest.wire.jumbo_download()


def flap(guest: Guest) -> str:
    guest.set_link("nic", up=False)
    try:
        eventually(lambda: not guest.wire.ping(), "the link does not go down")
    finally:
        guest.set_link("nic", up=True)
    return download(guest)


def queues_change(guest: Guest) -> str:
    guest.run("ethtool --set-channels eth0 combined 1")
    try:
        guest.wire.download()
    finally:
        guest.run(f"ethtool --set-channels eth0 combined {QUEUES}")
    return f"a download arrives whole on one queue; then {download(guest)}"


def weir_restarts(guest: Guest, kill: bool = False) -> str:
    cores = guest.cores
    guest.wire.wait()
    guest.stop_weir(kill)
    guest.start_weir(cores)
    return f"{download(guest)}; {drop(guest)}"


def weir_is_killed(guest: Guest) -> str:
    return weir_restarts(guest, kill=True)


def guest_restarts(guest: Guest) -> str:
    guest.stop()
    eventually(lambda: Metrics(guest.namespace).ports_up() == 1, "weir does not see the guest go")
    guest.boot()
    return f"{download(guest)}; {drop(guest)}"
