"""Flow tables and traffic for the switching benchmarks. They are the same on every run."""

import ipaddress
import random
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

TCP, UDP = 6, 17
# net_pcap repeats its frames from a ring, which is slow when it is nearly empty.
FEWEST_FRAMES = 4000


@dataclass
class Workload:
    """Every flow leads to port 2."""

    flows: list[str]
    frames: list[bytes]

    def write(self, folder: Path) -> tuple[Path, Path]:
        table, capture = folder / "flows", folder / "traffic.pcap"
        table.write_text("".join(f"{flow},actions=2\n" for flow in self.flows))
        write_capture(capture, self.frames * -(-FEWEST_FRAMES // len(self.frames)))
        return table, capture


@dataclass
class Filter:
    networks: list[ipaddress.IPv4Network]
    ports: list[range]
    protocol: int | None


def write_capture(path: Path, frames: Iterable[bytes]) -> None:
    with path.open("wb") as out:
        out.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for data in frames:
            out.write(struct.pack("<IIII", 0, 0, len(data), len(data)) + data)


def frame(addresses: Iterable[int], ports: Iterable[int], protocol: int = UDP, size: int = 64) -> bytes:
    """`size` is as on the wire, with the four bytes of its checksum that a capture lacks."""
    ip = struct.pack("!BBHIBBHII", 0x45, 0, size - 18, 0, 64, protocol, 0, *addresses)
    rest = struct.pack("!8xH", 0x5010) if protocol == TCP else struct.pack("!H", size - 38)
    headers = bytes.fromhex("0200000000020200000000010800") + ip + struct.pack("!HH", *ports) + rest
    return headers.ljust(size - 4, b"\0")


def host_of(network: ipaddress.IPv4Network, rng: random.Random) -> int:
    return int(network.network_address) + rng.randrange(network.num_addresses)


def twenty_masks(microflows: int, size: int = 64) -> Workload:
    """200 flows with prefixes of 20 lengths."""
    rng = random.Random(1)
    starts = [((10 + n % 20) << 24 | rng.getrandbits(24), 12 + n % 20) for n in range(200)]
    networks = [ipaddress.IPv4Network(start, strict=False) for start in starts]
    ends = [(rng.getrandbits(31), host_of(rng.choice(networks), rng)) for _ in range(microflows)]
    frames = [frame(pair, (rng.randrange(1024, 65536), 5000), size=size) for pair in ends]
    return Workload([f"udp,nw_dst={network}" for network in networks], frames)


def one_flow(microflows: int) -> Workload:
    return Workload(["in_port=1"], twenty_masks(microflows).frames)


def read_filters(path: Path) -> Iterator[Filter]:
    """A filter set in ClassBench's format."""
    for line in path.read_text().splitlines():
        src, dst, src_low, _, src_high, dst_low, _, dst_high, protocol, *_ = line.lstrip("@").split()
        number, mask = (int(part, 16) for part in protocol.split("/"))
        ports = [range(int(low), int(high) + 1) for low, high in [(src_low, src_high), (dst_low, dst_high)]]
        yield Filter([ipaddress.IPv4Network(net, strict=False) for net in (src, dst)], ports, number if mask else None)


def port_matches(field: str, ports: range) -> Iterator[str]:
    """The fewest masked matches that cover a range."""
    start = ports.start
    while start < ports.stop:
        size = min(start & -start or 1 << 16, 1 << (ports.stop - start).bit_length() - 1)
        yield f",{field}={start}/{0x10000 - size:#x}" if size < 1 << 16 else ""
        start += size


def filter_set(path: Path, microflows: int) -> Workload:
    """The filters in order of priority, and frames that each fall inside one of them."""
    rng, filters, flows = random.Random(1), list(read_filters(path)), ["priority=0"]
    for number, each in enumerate(filters):
        match = f"priority={65000 - number},ip,nw_src={each.networks[0]},nw_dst={each.networks[1]}"
        match += "" if each.protocol is None else f",nw_proto={each.protocol}"
        ranges = each.ports if each.protocol in (TCP, UDP) else [range(1 << 16)] * 2
        flows += [match + s + d for s in port_matches("tp_src", ranges[0]) for d in port_matches("tp_dst", ranges[1])]
    frames = [
        frame([host_of(net, rng) for net in each.networks], map(rng.choice, each.ports), each.protocol or UDP)
        for each in rng.choices(filters, k=microflows)
    ]
    return Workload(flows, frames)
