#!/usr/bin/env python3
"""How long an inline IPS passes nothing when it is restarted, for weir and for Suricata's AF_PACKET IPS.

Run it as root, from the project's root. The gap is the longest silence between the answers to pings. Each
program has run with the same rules before, so its caches are warm.

Through weir, a transfer has to go on across the gap. Through Suricata with Debian's configuration it stalls, so
there it is not waited for.
"""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path

from figures import ratios, spread
from inspection import read_rules
from ips_wire import CLIENT, MIDDLE, SERVER_ADDRESS, argument_parser, await_link, inside, suricata, weir, wire

PING_INTERVAL = 0.01
# A modest rate, since the sender and the receiver share the machine's cores with the IPS.
TRANSFER = f"iperf3 --client {SERVER_ADDRESS} --bitrate 100M --bytes 40M"


@contextmanager
def running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    """Until it is told to stop, and has."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def gap(ips: list[str], is_weir: bool, takes_over: bool = False) -> float:
    """In seconds."""
    command = inside(MIDDLE, "") + ips
    with wire(offloads=is_weir), tempfile.TemporaryFile("w+") as log, ExitStack() as processes:
        old = processes.enter_context(running(command))
        await_link(ips)
        ping = inside(CLIENT, f"ping -D -i {PING_INTERVAL} -w 300 {SERVER_ADDRESS}")
        pings = processes.enter_context(subprocess.Popen(ping, stdout=log))
        processes.callback(pings.terminate)
        transfer = processes.enter_context(running(inside(CLIENT, TRANSFER)))
        time.sleep(1)
        if not takes_over:
            old.terminate()
            old.wait()
        processes.enter_context(running([*command, "--takeover"] if takes_over else command))
        old.wait()
        await_link(ips)
        if is_weir and transfer.wait(60) != 0:
            raise SystemExit(f"the transfer has not outlasted a restart of: {' '.join(ips)}")
        time.sleep(0.2)
        log.seek(0)
        times = map(float, re.findall(r"^\[([\d.]+)\] \d+ bytes from", log.read(), re.MULTILINE))
        return max(later - earlier for earlier, later in pairwise(times))


def main() -> None:
    parser = argument_parser(__doc__, rounds=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rules, lines = Path(folder, "all.rules"), read_rules(args.rules)
        rules.write_text("\n".join([*lines, ""]), "latin-1")
        theirs, restarts, takeovers = [], [], []
        for _ in range(args.rounds):
            theirs.append(gap(suricata(rules, args.suricata_config), is_weir=False))
            restarts.append(gap(weir(rules), is_weir=True))
            takeovers.append(gap(weir(rules), is_weir=True, takes_over=True))
    print(f"gap under {len(lines)} rules: Suricata {spread(theirs, 's')}")
    for name, ours in ("a restart", restarts), ("--takeover", takeovers):
        print(f"weir with {name}: {spread(ours, 's')}, and Suricata over weir {spread(ratios(theirs, ours))}")


if __name__ == "__main__":
    main()
