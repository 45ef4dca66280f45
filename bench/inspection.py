#!/usr/bin/env python3
"""Inspection on one core: weir beside Suricata, and weir alone as rules, traffic and connections grow.

Run it from the project's root.
"""

import argparse
import itertools
import random
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import workloads
from figures import Chart, plot, ratios, spread
from switches import WEIR
from timing import Program, Run, alone, in_short_turns

EXTERNAL_NET = "EXTERNAL_NET=any"
# The size on the wire of a TCP frame without payload or padding.
BARE_SEGMENT = 58


@dataclass
class Mix:
    path: Path
    frames: int
    size: int


def write_mix(path: Path, captures: str, megabytes: int) -> Mix:
    """Real captures, played many times over between other hosts."""
    command = ["target/release/surge-bench", "mix", f"--captures={captures}", f"--megabytes={megabytes}", str(path)]
    return Mix(path, *map(int, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()))


def weir_flags(rules: Path) -> list[str]:
    state = rules.with_suffix(".state")
    return [
        f"--rules={rules}",
        f"--state-dir={state}",
        "--checksums=ignore",
        f"--var={EXTERNAL_NET}",
        "--eve=/dev/null",
    ]


def scan(rules: Path, capture: Path) -> Program:
    return Program(
        ["taskset", "--cpu-list", "1", WEIR, "scan", str(capture), *weir_flags(rules)], "loaded", "inspected"
    )


def run(rules: Path, capture: Path, cores: str) -> Program:
    command = [WEIR, "run", f"--port=pcap:in={capture}", "--port=null", f"--cores={cores}", "--metrics=off"]
    return Program(command + weir_flags(rules), "workers=", "Summary")


def suricata(rules: Path, capture: Path, config: Path) -> Program:
    """With one worker, and other cores for its housekeeping.

    Its time ends with the file, which leaves out what it inspects as it stops. weir's time includes that.
    """
    command = ["suricata", "-v", "--runmode=single", "-k", "none", "-c", str(config), "-l", str(rules.parent)]
    command += ["-S", str(rules), "-r", str(capture), "--set", f"vars.address-groups.{EXTERNAL_NET}"]
    command += ["--set", "flow.hash-size=1048576", "--set", "flow.prealloc=200000"]
    # Suricata 6 writes "engine", and 7 "Engine".
    return Program(command, "ngine started", "end of file reached")


def read_rules(path: Path) -> list[str]:
    files = sorted(path.glob("*.rules")) if path.is_dir() else [path]
    lines = [line for file in files for line in file.read_text("latin-1").splitlines()]
    return [line for line in lines if "sid:" in line and not line.lstrip().startswith("#")]


def write_rules(folder: Path, rules: list[str], count: int) -> Path:
    """A sample of the rules. Beyond their number come copies, whose literals are shifted along the alphabet."""

    def variant(rule: str, shift: int, sid: int) -> str:
        def word(found: re.Match[str]) -> str:
            return "".join(chr((ord(letter) - 97 + shift) % 26 + 97) for letter in found[0])

        rule = re.sub(r'(?<=content:")[^"]*', lambda text: re.sub("[a-z]{3,}", word, text[0]), rule)
        return re.sub(r"\bsid: *\d+", f"sid:{sid}", rule)

    shuffled = random.Random(1).sample(rules, len(rules))
    copies = ((rule, shift) for shift in itertools.count() for rule in shuffled)
    lines = (variant(rule, shift, sid) for sid, (rule, shift) in zip(range(1, count + 1), copies, strict=False))
    path = folder / f"{count}.rules"
    path.write_text("\n".join(lines) + "\n", "latin-1")
    return path


def gbps(mix: Mix, runs: list[Run]) -> list[float]:
    return [mix.size * 8 / each.working_seconds / 1e9 for each in runs]


def summary(runs: list[Run]) -> str:
    starting, peak = [each.starting_seconds for each in runs], [each.peak_megabytes for each in runs]
    return f"starts in {spread(starting, 's')}, peaks at {statistics.median(peak):.0f} MB"


def beside_suricata(rules: Path, mix: Mix, config: Path, rounds: int) -> None:
    def first_scan() -> Run:
        shutil.rmtree(rules.with_suffix(".state"), ignore_errors=True)
        return alone(scan(rules, mix.path))

    contestants: dict[str, Callable[[], Run]] = {
        "Suricata": lambda: alone(suricata(rules, mix.path, config)),
        "weir scan, first time": first_scan,
        "weir scan": lambda: alone(scan(rules, mix.path)),
        "weir run": lambda: alone(run(rules, mix.path, "1")),
        "weir run, two workers": lambda: alone(run(rules, mix.path, "0,1")),
    }
    names, order = list(contestants), random.Random(1)
    runs: dict[str, list[Run]] = {name: [] for name in names}
    first_scan()
    for _ in range(rounds):
        for name in order.sample(names, len(names)):
            runs[name].append(contestants[name]())
    rates = {name: gbps(mix, each) for name, each in runs.items()}
    for name in names:
        print(f"{name}: {spread(rates[name], 'Gbit/s')}, {summary(runs[name])}")
    for name, base in [(names[2], names[0]), (names[3], names[2]), (names[4], names[3])]:
        print(f"{name} over {base}: {spread(ratios(rates[name], rates[base]))}", flush=True)
    pairs = [in_short_turns([scan(rules, mix.path), run(rules, mix.path, "1")]) for _ in range(rounds)]
    print(f"weir run over weir scan, in short turns: {spread([one / other for one, other in pairs])}", flush=True)


def growth(folder: Path, rules: list[str], captures: str, mix: Mix, repeats: int, path: Path) -> None:
    by_rules = {}
    for count in (1000, 5000, 20_000, 50_000):
        file = write_rules(folder, rules, count)
        first, *runs = (alone(scan(file, mix.path)) for _ in range(1 + repeats))
        by_rules[count] = gbps(mix, runs)
        print(
            f"{count} rules: {spread(by_rules[count], 'Gbit/s')}, {summary(runs)}, first in {first.starting_seconds:.2f} s"
        )
    plot(path, [Chart("rules", "Gbit/s", {"weir scan": by_rules})])

    def report(title: str, capture: Path) -> None:
        runs = [alone(scan(folder / "20000.rules", capture)) for _ in range(repeats)]
        print(f"{title}: {spread([each.working_seconds for each in runs], 's')}, {summary(runs)}", flush=True)

    for megabytes in (100, 1000):
        sized = write_mix(folder / "sized.pcap", captures, megabytes)
        report(f"{sized.size / 1e6:.0f} MB of traffic", sized.path)
    # The smaller count can fit in memory that the start has touched, while the larger always pays for new pages.
    # So the time of 100,000 idle connections varies fourfold, and the growth from it looks steeper than it is.
    for count in (100_000, 1_000_000):
        for kind, size in ("idle connections", BARE_SEGMENT), ("connections in mid-message", BARE_SEGMENT + 6):
            ends = ((10 << 24 | n, 0xC0000201) for n in range(count))
            frames = (workloads.frame(each, (40_000, 80), workloads.TCP, size) for each in ends)
            workloads.write_capture(folder / "sized.pcap", frames)
            report(f"{count} {kind}", folder / "sized.pcap")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rules", type=Path, default=Path("tests/sample/sample.rules"), help="a rule file, or a folder"
    )
    parser.add_argument("--captures", default="tests/sample/sample.pcap", help="a capture, or a folder")
    parser.add_argument("--megabytes", type=int, default=500)
    parser.add_argument("--suricata-config", type=Path, default=Path("/etc/suricata/suricata.yaml"))
    parser.add_argument("--rounds", type=int, default=7, help="beside Suricata")
    parser.add_argument("--repeats", type=int, default=3, help="of each size")
    parser.add_argument("--only", choices=["peer", "growth"])
    parser.add_argument("--plot", type=Path, default=Path("target/inspection.svg"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, rules = Path(name), read_rules(args.rules)
        mix = write_mix(folder / "mix.pcap", args.captures, args.megabytes)
        print(f"{len(rules)} rules, and {mix.size / 1e6:.0f} MB in {mix.frames} frames")
        if args.only != "growth":
            beside_suricata(write_rules(folder, rules, len(rules)), mix, args.suricata_config, args.rounds)
        if args.only != "peer":
            growth(folder, rules, args.captures, mix, args.repeats, args.plot)


if __name__ == "__main__":
    main()
