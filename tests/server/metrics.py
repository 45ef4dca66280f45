"""A scrape of a running weir."""

import re

from host import Host
from traffic import CURL

ADDRESS = "http://127.0.0.1:9347"


class Metrics:
    def __init__(self, host: Host) -> None:
        self.lines = host.run(f"{CURL} {ADDRESS}/metrics").splitlines()

    def total(self, pattern: str) -> int:
        """The sum of the series whose name and labels begin with `pattern`."""
        return sum(int(float(line.split()[-1])) for line in self.lines if re.match(pattern, line))

    def lost(self) -> int:
        return self.missed() + self.total("weir_drops_total")

    def missed(self) -> int:
        return self.total("weir_port_rx_missed_total")

    def dropped(self, reason: str) -> int:
        return self.total(rf'weir_drops_total.*reason="{reason}"')

    def ports_up(self) -> int:
        return self.total("weir_port_up")
