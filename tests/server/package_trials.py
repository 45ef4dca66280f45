"""Trials of what the package arranges for the service, and of what `weir doctor` says when that is not enough."""

import re
from collections.abc import Iterator
from functools import partial

from server import HUGEPAGES, VIRTIO
from service import Service
from trial import Trial, demand, eventually

PORTS = VIRTIO.pci_ports()
DROP_INS = "/etc/systemd/system/weir.service.d"


def trials(service: Service) -> Iterator[Trial]:
    yield Trial("package/vfio-access", partial(vfio_access, service))
    yield Trial("package/doctor", partial(doctor, service))
    yield Trial("package/no-hugepages", partial(no_hugepages, service))
    yield Trial("package/upgrade", partial(upgrade, service))


def trials_without_iommu(service: Service) -> Iterator[Trial]:
    yield Trial("no-iommu/uio", partial(no_iommu, service))


def remedies(service: Service, fault: str) -> list[str]:
    """Demands that the doctor fails for `fault`, and returns what it advises."""
    report = service.doctor(PORTS)
    advice = re.findall(rf"^failure .*{fault}.*\n +to mend it: (.*)", report.output, re.MULTILINE)
    demand(report.status == 1 and advice, f"weir doctor finds no fault with {fault}\n{report.output}")
    return advice


def approved_download(service: Service) -> str:
    report = service.doctor(PORTS)
    demand(report.status == 0, f"weir doctor refuses\n{report.output}")
    service.start(PORTS)
    return service.server.wire(VIRTIO).download()


def bind_afresh(service: Service) -> None:
    service.stop()
    service.server.bind(VIRTIO.kernel_driver, VIRTIO.addresses())
    service.server.bind("vfio-pci", VIRTIO.addresses())


def vfio_access(service: Service) -> str:
    bind_afresh(service)
    seen = approved_download(service)
    status = service.server.run("cat /proc/$(systemctl show --property MainPID --value weir)/status")
    demand(not re.search(r"^Uid:\s+0\s", status, re.MULTILINE), "weir runs as root")
    demand(re.search(r"^HugetlbPages:\s+[1-9]", status, re.MULTILINE), "weir has no hugepages")
    return f"with nothing done but binding the NICs, weir runs as its own user on hugepages, and {seen}"


def doctor(service: Service) -> str:
    bind_afresh(service)
    service.server.run("chown root /dev/vfio/[0-9]*")
    for remedy in remedies(service, "/dev/vfio/"):
        service.server.run(remedy)
    return f"as root it sees that the service may not open /dev/vfio/N; after its remedy, {approved_download(service)}"


def no_hugepages(service: Service) -> str:
    bind_afresh(service)
    service.server.run("sysctl vm.nr_hugepages=0")
    try:
        return f"behind an IOMMU, {approved_download(service)}"
    finally:
        service.stop()
        service.server.run(f"sysctl vm.nr_hugepages={HUGEPAGES}")


def upgrade(service: Service) -> str:
    server = service.server
    service.start_on_vfio(VIRTIO, "")
    main_pid = partial(server.run, "systemctl show --property MainPID --value weir")
    before = main_pid()
    server.install_package()
    eventually(lambda: main_pid() not in (before, "0"), "the service is not restarted")
    return f"installing the package again restarts the service with its flags, and {server.wire(VIRTIO).download()}"


def no_iommu(service: Service) -> str:
    """Debian builds its kernels without VFIO's unsafe mode, which leaves UIO to work with physical addresses."""
    server = service.server
    service.stop()
    server.run(f"rm -rf {DROP_INS}; systemctl daemon-reload; sysctl vm.nr_hugepages=0; modprobe uio_pci_generic")
    server.bind("uio_pci_generic", VIRTIO.addresses())
    server.run(remedies(service, "hugepages")[0])
    remedies(service, "needs root")
    server.run(f"""
        install -D -m 644 -t {DROP_INS} /usr/share/weir/no-iommu.conf
        printf '[Service]\\nUser=root\\n' >{DROP_INS}/root.conf
        systemctl daemon-reload
    """)
    return f"doctor asks for hugepages and for root; with those and the drop-in, {approved_download(service)}"
