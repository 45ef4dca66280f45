#!/usr/bin/env python3
"""Runs an IPS between two veth pairs while its rules and flows are reloaded, and checks memory and the packet count.

All traffic stays in a network namespace that this makes for itself. Run it as root from the project's root.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import switches
from inspection import read_rules, write_mix

ISOLATED = "WEIR_SOAK_NAMESPACE"
METRICS = "http://127.0.0.1:9347/metrics"
# Low enough that the limits are reached early, so that any later growth is a leak.
LIMITS = ["--max-connections=20000", "--inspection-memory=64"]
TOLERATED_GROWTH = 1.05


def output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def lay_cables() -> None:
    """sender - in - weir - out - receiver, with nothing else that would send a frame."""
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    for ends in ("sender", "in"), ("out", "receiver"):
        output("ip", "link", "add", ends[0], "type", "veth", "peer", "name", ends[1])
    for name in "lo", "sender", "in", "out", "receiver":
        output("ip", "link", "set", name, "up")


def kernel_count(interface: str, way: str) -> int:
    return int(json.loads(output("ip", "-json", "-stats", "link", "show", interface))[0]["stats64"][way]["packets"])


def scrape() -> Counter[str]:
    """Each metric, summed over its labels."""
    totals: Counter[str] = Counter()
    for line in output("curl", "--silent", "--fail", METRICS).splitlines():
        if not line.startswith("#"):
            totals[line.split("{")[0].split()[0]] += int(float(line.split()[-1]))
    return totals


def configure(folder: Path, rules: list[str], round_number: int) -> None:
    """Each round has another rule and another flow, so nothing can be taken from a cache."""
    extra = f'alert tcp any any -> any any (content:"round {round_number}"; sid:999999999;)'
    (folder / "soak.rules").write_text("\n".join([*rules, extra]), "latin-1")
    (folder / "soak.flows").write_text(f"priority=2,tcp,tp_dst={round_number} actions=drop\npriority=1 actions=2")


def reload_under_load(folder: Path, rules: list[str], seconds: float, reloads: int) -> list[float]:
    """The resident megabytes before each reload."""
    start, resident = time.monotonic(), []
    for number in range(1, reloads + 1):
        time.sleep(max(0, start + seconds * number / reloads - time.monotonic()))
        resident.append(scrape()["process_resident_memory_bytes"] / 1e6)
        configure(folder, rules, number)
        output(switches.WEIR, "ctl", "reload", f"--state-dir={folder}")
        print(f"reload {number} at {time.monotonic() - start:.0f} s: {resident[-1]:.0f} MB", flush=True)
    return resident


def failures(totals: Counter[str], resident: list[float]) -> list[str]:
    offered, delivered = kernel_count("sender", "tx"), kernel_count("receiver", "rx")
    received, missed, sent = (totals[f"weir_port_{name}_total"] for name in ("rx_packets", "rx_missed", "tx_packets"))
    created, dropped = totals["weir_created_packets_total"], totals["weir_drops_total"]
    returned = kernel_count("sender", "rx")
    quarter = len(resident) // 4
    medians = [statistics.median(resident[n * quarter : (n + 1) * quarter]) for n in range(4)]
    print(f"{offered} offered, {missed} missed, {created} created, {dropped} dropped, {delivered} delivered")
    print(f"{totals['weir_alerts_total']} alerts; megabytes in each quarter: {[round(each) for each in medians]}")
    print(*re.findall(r"^weir_drops_total.* [1-9].*", output("curl", "--silent", METRICS), re.MULTILINE), sep="\n")
    checks = {
        "traffic flowed": delivered > 0,
        "what was offered was received or missed": offered == received + missed,
        "what was received was sent or dropped": received + created == sent + dropped,
        "what was sent arrived": sent == delivered + returned,
        "memory is flat after the first quarter": medians[3] <= TOLERATED_GROWTH * medians[1],
    }
    return [claim for claim, holds in checks.items() if not holds]


def soak(folder: Path, args: argparse.Namespace) -> list[str]:
    rules, mix = read_rules(args.rules), write_mix(folder / "mix.pcap", args.captures, 100)
    configure(folder, rules, 0)
    weir = [switches.WEIR, "run", "--mode=ips", "--port=iface:in", "--port=iface:out", "--checksums=ignore", *LIMITS]
    weir += [f"--rules={folder}/soak.rules", f"--flows={folder}/soak.flows", f"--state-dir={folder}", "--talkers=100"]
    weir += ["--eve=/dev/null", f"--openflow=unix:{folder}/openflow"]
    replay = ["tcpreplay", "--quiet", "--intf1=sender", "--timer=nano", "--pps-multi=32", f"--pps={args.rate}"]
    replay += ["--unique-ip", "--loop=0", f"--duration={2 * args.seconds}", str(mix.path)]
    with switches.background(weir):
        switches.answering(folder / "openflow")
        with switches.background(replay):
            resident = reload_under_load(folder, rules, args.seconds, args.reloads)
        time.sleep(3)
        return failures(scrape(), resident)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rules", type=Path, default=Path("tests/sample/sample.rules"), help="a rule file, or a folder"
    )
    parser.add_argument("--captures", default="tests/sample/sample.pcap", help="a capture, or a folder")
    parser.add_argument("--seconds", type=int, default=1800)
    parser.add_argument("--reloads", type=int, default=100, help="at least 4")
    parser.add_argument("--rate", type=int, default=20_000, help="frames a second")
    args = parser.parse_args()
    if ISOLATED not in os.environ:
        os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], os.environ | {ISOLATED: "1"})
    lay_cables()
    with tempfile.TemporaryDirectory() as folder:
        if untrue := soak(Path(folder), args):
            raise SystemExit(f"this does not hold: {'; '.join(untrue)}")
    print("memory is flat, and every packet is accounted for")


if __name__ == "__main__":
    main()
