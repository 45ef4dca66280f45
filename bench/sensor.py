#!/usr/bin/env python3
"""A sensor with every record on: weir beside Suricata 8, on one core and under one suricata.yaml.

A time runs from the first packet to the last record, which both write to a file. It leaves out the start.
Run it from the project's root, under deploy/scripts/with-suricata8 unless `suricata` is of that version.
"""

import argparse
import collections
import random
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from figures import ratios, spread
from inspection import Mix, gbps, read_rules, summary, write_mix, write_rules
from switches import WEIR
from timing import Program, Run, alone

ON_ONE_CORE = ["taskset", "--cpu-list", "1"]
# The first of each line, since a record of RDP has another field of that name.
EVENT_TYPE = re.compile(rb'^.*?"event_type":"(\w+)"', re.MULTILINE)


def require_version_8(suricata: str) -> None:
    version = subprocess.run([suricata, "-V"], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
    if "version 8." not in version:
        raise SystemExit(f"this needs Suricata 8, and `{suricata} -V` says: {version}")


def contestants(suricata: str, config: Path, rules: Path, capture: Path, logs: Path) -> dict[str, Program]:
    peer = [suricata, "-v", "-k", "none", "-c", str(config), "-S", str(rules), "-l", str(logs), "-r", str(capture)]
    weir = [WEIR, "scan", str(capture), f"--suricata-config={config}", f"--rules={rules}", f"--log-dir={logs}"]
    weir += [f"--state-dir={rules.with_suffix('.state')}"]
    return {
        "Suricata": Program(ON_ONE_CORE + peer, "Engine started", "time elapsed"),
        "weir": Program(ON_ONE_CORE + weir, "loaded", "INFO inspected"),
    }


def count_events(logs: Path) -> collections.Counter[str]:
    kinds = (kind.decode() for log in logs.glob("*.json") for kind in EVENT_TYPE.findall(log.read_bytes()))
    return collections.Counter(kinds)


def compare(programs: dict[str, Program], mix: Mix, logs: Path, rounds: int) -> None:
    runs: dict[str, list[Run]] = {name: [] for name in programs}
    events, order = {}, random.Random(1)
    for _ in range(rounds):
        for name in order.sample(list(programs), len(programs)):
            logs.mkdir()
            runs[name].append(alone(programs[name]))
            events[name] = count_events(logs)
            shutil.rmtree(logs)
    for name, each in runs.items():
        written = f"{events[name].total()} events of {len(events[name])} kinds"
        print(f"  {name}: {spread(gbps(mix, each), 'Gbit/s')}, {written}, {summary(each)}")
    # A program that writes less has less to do, so the ratio means little without these.
    for kind, theirs in events["Suricata"].items():
        if (ours := events["weir"][kind]) < 0.9 * theirs:
            print(f"  fewer {kind} events from weir: {ours} against {theirs}")
    print(f"  weir over Suricata: {spread(ratios(gbps(mix, runs['weir']), gbps(mix, runs['Suricata'])))}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rules", type=Path, default=Path("tests/sample/sample.rules"), help="a rule file, or a folder"
    )
    parser.add_argument("--captures", default="tests/sample/sample.pcap", help="a capture, or a folder")
    parser.add_argument("--megabytes", type=int, default=250)
    parser.add_argument("--suricata", default="suricata", help="the peer's command")
    parser.add_argument("--suricata-config", type=Path, default=Path("bench/sensor.yaml"))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    require_version_8(args.suricata)
    with tempfile.TemporaryDirectory() as name:
        folder, rules = Path(name), read_rules(args.rules)
        mix, logs = write_mix(folder / "mix.pcap", args.captures, args.megabytes), folder / "logs"
        for count in len(rules), 0:
            print(f"{count} rules, and {mix.size / 1e6:.0f} MB in {mix.frames} frames")
            file = write_rules(folder, rules, count)
            compare(contestants(args.suricata, args.suricata_config, file, mix.path, logs), mix, logs, args.rounds)


if __name__ == "__main__":
    main()
