"""What must hold between a client and a web server, whatever kind of port weir has between them."""

import hashlib
import random
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from host import Host, Namespace
from trial import demand, eventually

RULE = 'drop http any any -> any any (msg:"forbidden"; http.uri; content:"/forbidden"; sid:1;)'
BODY = random.Random(0).randbytes(256 << 10)
# weir and the NICs choose a worker and a queue by address, so the server has several.
SERVER_HOSTS = range(2, 10)
STANDARD_MTU = 1500
JUMBO_MTU = 9000
IP_AND_ICMP_HEADERS = 28
CURL = "curl --silent --show-error --noproxy '*'"


@contextmanager
def web_server(namespace: Namespace) -> Iterator[list[str]]:
    """Answers every request with `BODY`, and yields the paths that have been asked for."""
    paths: list[str] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            paths.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", str(len(BODY)))
            self.end_headers()
            self.wfile.write(BODY)

        def log_message(self, format: str, *args: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        def server_bind(self) -> None:
            # The inherited method looks up the host's name, and the namespace has no resolver.
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.socket.bind(self.server_address)

    with namespace.entered():
        server = Server(("", 80), Handler)
    with server:
        Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield paths
        finally:
            server.shutdown()


@dataclass(frozen=True)
class Wire:
    """Two hosts on one /24, each with an interface of the same name."""

    client: Host
    server: Namespace
    interface: str
    # The first three numbers of their addresses.
    network: str

    def address_client(self) -> None:
        self.client.run(f"ip address add {self.network}.1/24 dev {self.interface}; ip link set {self.interface} up")

    def address_server(self) -> None:
        addresses = [f"ip address add {self.network}.{host}/24 dev {self.interface}" for host in SERVER_HOSTS]
        self.server.run("\n".join([*addresses, f"ip link set {self.interface} up"]))

    def ping(self, size: int = 100, count: int = 1, host: int = SERVER_HOSTS[0]) -> int:
        """How many IP packets of that size are answered."""
        options = f"-n -q -M do -i 0.02 -W 1 -c {count} -s {size - IP_AND_ICMP_HEADERS}"
        output = self.client.attempt(f"ping {options} {self.network}.{host}").output
        return int(received[1]) if (received := re.search(r"(\d+) received", output)) else 0

    def wait(self) -> None:
        eventually(self.ping, "no ping is answered")

    @contextmanager
    def jumbo_ends(self) -> Iterator[None]:
        self.set_mtu(JUMBO_MTU)
        try:
            yield
        finally:
            self.set_mtu(STANDARD_MTU)

    def set_mtu(self, mtu: int) -> None:
        for host in (self.client, self.server):
            host.run(f"ip link set {self.interface} mtu {mtu}")

    def download(self, prefix: str = "") -> str:
        """`prefix` is put before the client's command."""
        self.wait()
        urls = " ".join(f"http://{self.network}.{host}/" for host in SERVER_HOSTS)
        with web_server(self.server):
            output = self.client.run(f"{prefix} {CURL} --fail-early --max-time 20 {urls} | sha256sum")
        whole = BODY * len(SERVER_HOSTS)
        demand(output.startswith(hashlib.sha256(whole).hexdigest()), f"the download is not whole\n{output}")
        return f"{len(whole) >> 20} MiB arrive whole from {len(SERVER_HOSTS)} addresses"

    def block(self, dropped: Callable[[], int]) -> str:
        """`dropped` is weir's count of the packets that rules have dropped."""
        self.wait()
        url, before = f"http://{self.network}.{SERVER_HOSTS[0]}", dropped()

        def is_dropped() -> bool:
            self.client.attempt(f"{CURL} --max-time 1 --output /dev/null {url}/forbidden")
            return dropped() > before

        with web_server(self.server) as paths:
            eventually(is_dropped, "no packet is counted as dropped by a rule")
            self.client.run(f"{CURL} --max-time 20 --output /dev/null {url}/allowed")
        demand(paths == ["/allowed"], f"the server was asked for {paths}")
        return "the forbidden request never arrives, and the next one does"

    def passes_jumbo_frames(self) -> bool:
        self.wait()
        with self.jumbo_ends():
            return self.ping(JUMBO_MTU, count=5) > 0

    def jumbo_download(self) -> str:
        with self.jumbo_ends():
            return f"in frames of {JUMBO_MTU} bytes, {self.download()}"
