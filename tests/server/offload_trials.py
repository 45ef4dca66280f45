"""Trials of a NIC's offloads: the server's own TCP goes in large frames from a tap to each model of NIC."""

import hashlib
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from server import PAIRS, Pair
from service import Service
from trial import Trial, demand

PORT = 9000
SIZE = 1 << 20
SEGMENT_SIZE = 1448


def trials(service: Service) -> Iterator[Trial]:
    for pair in PAIRS:
        yield Trial(f"{pair.name}/offloads", partial(upload, service, pair))


def digest_of_upload(listener: socket.socket) -> str:
    peer, _ = listener.accept()
    peer.settimeout(60)
    with peer, peer.makefile("rb") as stream:
        return hashlib.sha256(stream.read()).hexdigest()


def upload(service: Service, pair: Pair) -> str:
    server, wire = service.server, service.server.wire(pair)
    service.stop()
    server.bind("vfio-pci", pair.addresses())
    try:
        service.start(f"--port pci:{pair.address(0)} --port tap:inside")
        server.run(f"ip address add {wire.network}.2/24 dev inside")
        wire.client.run("ip neighbour flush all")
        wire.wait()
        with server.ends[0].entered():
            listener = socket.create_server(("", PORT))
        listener.settimeout(60)
        with listener, ThreadPoolExecutor() as threads:
            arrived = threads.submit(digest_of_upload, listener)
            sent = server.run(f"""
                head -c {SIZE} /dev/urandom >/tmp/upload
                timeout 60 bash -c 'cat /tmp/upload >/dev/tcp/{wire.network}.1/{PORT}'
                sha256sum </tmp/upload
            """)
            demand(sent.startswith(arrived.result()), "the upload is not whole")
        # TCP would recover from the loss of every large frame, by sending small ones.
        frames = int(server.run("cat /sys/class/net/inside/statistics/tx_packets"))
        demand(frames < SIZE // SEGMENT_SIZE // 2, f"it took {frames} frames")
    finally:
        service.stop()
        wire.client.run("ip neighbour flush all")
    return f"{SIZE >> 20} MiB arrive whole, from {frames} frames"
