#!/usr/bin/env python3
"""One TCP transfer between two network namespaces, through weir's IPS and through Suricata's AF_PACKET IPS.

Run it as root, from the project's root. The sender, the receiver and the IPS share the machine's cores.

weir's interfaces keep their offloads. Suricata cannot forward a frame above the MTU, so its manual has them
turned off, and the sender's kernel then cuts and sums each segment.
"""

import json
import tempfile
from pathlib import Path

from figures import ratios, spread
from inspection import read_rules
from ips_wire import (
    CLIENT,
    MIDDLE,
    SERVER_ADDRESS,
    answers,
    argument_parser,
    await_link,
    inside,
    run,
    suricata,
    weir,
    wire,
)
from switches import background

# Shows that the program that forwards also enforces the rules.
FORBIDDEN_SIZE = 333
CANARY = f'drop icmp any any -> any any (msg:"canary"; dsize:{FORBIDDEN_SIZE}; sid:9999999;)'


def gbps(ips: list[str], offloads: bool, seconds: int) -> float:
    with wire(offloads), background(inside(MIDDLE, "") + ips):
        await_link(ips)
        if answers(FORBIDDEN_SIZE):
            raise SystemExit(f"a drop rule is not enforced by: {' '.join(ips)}")
        report = json.loads(run(inside(CLIENT, f"iperf3 --json --client {SERVER_ADDRESS} --time {seconds}")))
        return float(report["end"]["sum_received"]["bits_per_second"]) / 1e9


def main() -> None:
    parser = argument_parser(__doc__, rounds=5)
    parser.add_argument("--seconds", type=int, default=5, help="of each transfer")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rules, lines = Path(folder, "all.rules"), read_rules(args.rules)
        rules.write_text("\n".join([*lines, CANARY, ""]), "latin-1")
        ours, theirs = [], []
        for _ in range(args.rounds):
            theirs.append(gbps(suricata(rules, args.suricata_config), False, args.seconds))
            ours.append(gbps(weir(rules), True, args.seconds))
    print(f"one transfer under {len(lines)} rules: Suricata {spread(theirs, 'Gbit/s')}, weir {spread(ours, 'Gbit/s')}")
    print(f"weir over Suricata: {spread(ratios(ours, theirs))}")


if __name__ == "__main__":
    main()
