"""The virtual server: systemd, weir's package, and a pair of NICs of each model.

One NIC of a pair leads to the client's namespace, and the other to the web server's.
"""

import hashlib
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

from host import Namespace
from machine import Machine
from traffic import RULE, Wire

SIDES = ("client", "server")
HUGEPAGES = 400


@dataclass(frozen=True)
class Pair:
    name: str
    # QEMU's name for the model, with its properties.
    device: str
    kernel_driver: str
    # The first NIC's place on the PCI bus.
    slot: int
    queues: int = 1

    def address(self, side: int) -> str:
        return f"0000:00:{self.slot + 5 * side:02x}.0"

    def addresses(self) -> list[str]:
        return [self.address(side) for side in range(len(SIDES))]

    def pci_ports(self) -> str:
        return " ".join(f"--port pci:{address}" for address in self.addresses())

    def nic(self, side: int) -> str:
        """QEMU's name for it, and for its tap."""
        return f"{SIDES[side]}{self.slot}"

    def qemu_options(self, side: int) -> list[str]:
        nic, slot = self.nic(side), self.slot + 5 * side
        queues = f",queues={self.queues}" if self.queues > 1 else ""
        tap = f"tap,id={nic},ifname={nic},script=no,downscript=no{queues}"
        device = f"{self.device},netdev={nic},addr={slot:x}.0,mac=52:54:00:00:00:{slot:02x},romfile="
        return ["-netdev", tap, "-device", device]


VIRTIO_DEVICE = "virtio-net-pci,disable-legacy=on,iommu_platform=on"
IGB = Pair("igb", "igb", "igb", slot=5)
E1000E = Pair("e1000e", "e1000e", "e1000e", slot=6)
VIRTIO = Pair("virtio", VIRTIO_DEVICE, "virtio-pci", slot=7)
VIRTIO_MQ = Pair("virtio-mq", f"{VIRTIO_DEVICE},mq=on,vectors=8", "virtio-pci", slot=8, queues=3)
VMXNET3 = Pair("vmxnet3", "vmxnet3", "vmxnet3", slot=9)
PAIRS = [IGB, E1000E, VIRTIO, VIRTIO_MQ, VMXNET3]


class Server(Machine):
    def __init__(self, name: str, pairs: list[Pair], has_iommu: bool, package: Path, binary: Path | None) -> None:
        super().__init__(name)
        self.pairs, self.has_iommu = pairs, has_iommu
        self.package, self.binary = package, binary
        self.ends = [Namespace(f"{name}-{side}") for side in SIDES]
        self.share = self.folder / "share"
        self.is_current = False

    def resume(self) -> None:
        """Boots it if it is not up, and sees that it has the weir which is to be tried."""
        if self.is_up():
            self.monitor("cont")
        else:
            self.boot()
        if not self.is_current:
            self.update()
            self.is_current = True

    def remove(self) -> None:
        super().remove()
        for end in self.ends:
            end.delete()
        shutil.rmtree(self.share, ignore_errors=True)

    def boot(self) -> None:
        for namespace in (self.namespace, *self.ends):
            namespace.create()
        self.share.mkdir(parents=True, exist_ok=True)
        options = ["-device", "intel-iommu,intremap=on"] if self.has_iommu else []
        options += ["-virtfs", f"local,path={self.share},mount_tag=share,security_model=none,readonly=on"]
        options += [option for pair in self.pairs for side in range(len(SIDES)) for option in pair.qemu_options(side)]
        self.start(options, "intel_iommu=on", cpus=3, memory="3G")
        for pair in self.pairs:
            for side, end in enumerate(self.ends):
                self.namespace.run(f"ip link set {pair.nic(side)} netns {end.name} name {pair.name}")
            self.wire(pair).address_client()
            self.wire(pair).address_server()
        self.await_boot()
        self.run(f"""
            systemctl is-system-running --wait
            udevadm settle
            modprobe vfio-pci
            sysctl net.ipv6.conf.all.disable_ipv6=1 net.ipv6.conf.default.disable_ipv6=1 vm.nr_hugepages={HUGEPAGES}
        """)

    def update(self) -> None:
        """The guest remembers what it has, since unpacking the package takes long."""
        shutil.copy(self.package, self.share / "weir.deb")
        if self.binary:
            self.namespace.run(shlex.join(["strip", "-o", str(self.share / "weir"), str(self.binary)]))
        wanted = " ".join(digest(path) for path in (self.package, self.binary) if path)
        if self.attempt("cat /run/installed").output.strip() != wanted:
            self.attempt("systemctl stop weir")
            self.install_package()
            self.run(f"echo {shlex.quote(RULE)} >/etc/weir/rules/trial.rules; echo {wanted} >/run/installed")

    def install_package(self) -> None:
        self.run("dpkg --install --force-confold /share/weir.deb")
        if self.binary:
            self.run("install /share/weir /usr/bin/weir")

    def wire(self, pair: Pair) -> Wire:
        return Wire(self.ends[0], self.ends[1], pair.name, f"10.77.{pair.slot}")

    def bind(self, driver: str, addresses: list[str]) -> None:
        """What `dpdk-devbind.py --bind` does, which under emulation takes many seconds."""
        self.run(f"""
            for address in {" ".join(addresses)}; do
                cd /sys/bus/pci/devices/$address
                [ ! -e /sys/bus/pci/drivers/{driver}/$address ] || continue
                [ ! -e driver ] || echo $address >driver/unbind
                echo {driver} >driver_override
                echo $address >/sys/bus/pci/drivers_probe
            done
            udevadm settle
        """)

    def interfaces(self, pair: Pair) -> list[str]:
        """Gives the pair to the kernel, and returns its names for them."""
        self.bind(pair.kernel_driver, pair.addresses())
        folders = " ".join(f"/sys/bus/pci/devices/{address}/" for address in pair.addresses())
        return self.run(f"find {folders} -maxdepth 3 -regex '.*/net/[^/]*' -printf '%f\\n'").split()


def digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
