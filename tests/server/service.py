"""weir under its systemd unit, on a virtual server."""

from host import Outcome
from metrics import ADDRESS, Metrics
from server import Pair, Server
from traffic import CURL
from trial import Failed

IPS = "--mode ips --rules /etc/weir/rules --eve /var/log/weir/eve.json"


class Service:
    def __init__(self, server: Server) -> None:
        self.server = server
        # Of the weir that is known to run. A start takes seconds, so trials that follow each other share one.
        self.flags: str | None = None

    def start(self, flags: str) -> None:
        self.flags = None
        started = self.server.attempt(f"""
            echo 'WEIR_FLAGS="{IPS} {flags}"' >/etc/default/weir
            systemctl reset-failed
            date +%s.%6N >/run/started
            systemctl restart weir
        """)
        if started.status != 0:
            raise Failed(f"weir does not start with {flags}")
        self.flags = flags

    def start_on_vfio(self, pair: Pair, flags: str) -> None:
        """Does nothing if weir runs like that already."""
        self.server.resume()
        flags = f"{pair.pci_ports()} {flags}"
        if self.flags != flags:
            self.stop()
            self.server.bind("vfio-pci", pair.addresses())
            self.start(flags)

    def stop(self) -> None:
        self.flags = None
        self.server.resume()
        self.server.run("systemctl stop weir")

    def doctor(self, flags: str) -> Outcome:
        """As root, as the manual has it."""
        return self.server.attempt(f"weir doctor --mode ips --rules /etc/weir/rules {flags}")

    def metrics(self) -> Metrics:
        return Metrics(self.server)

    def health(self) -> str:
        return self.server.run(f"{CURL} --output /dev/null --write-out '%{{http_code}}' {ADDRESS}/healthz")

    def journal(self) -> str:
        """Since weir was last started."""
        return self.server.run("journalctl --output cat --unit weir --since @$(cat /run/started)")
