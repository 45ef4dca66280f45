#!/usr/bin/env python3
"""The time that a frame takes through weir at half of the load that it carries: switching, and as an IPS.

A generator on CPU 0 and one worker on CPU 1 exchange frames over memif. Run it from the project's root.
On a machine with no third CPU, any other thread stops one of them, and the tails include that.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import switches
import workloads
from figures import spread
from inspection import write_mix

GENERATOR = "target/release/speed-bench"
SWITCHED_FRAMES = 10_000_000


def play(folder: Path, flags: list[str], capture: Path, frames: int, rate: float | None) -> list[float]:
    """Frames a second, the median and the 99.9th percentile in microseconds, and the percentage lost."""
    sockets = [str(folder / name) for name in ("in", "out")]
    command = [switches.WEIR, "run", "--cores=1", "--busy-poll", "--metrics=off", f"--state-dir={folder}", *flags]
    command += [f"--openflow=unix:{folder}/openflow", *(f"--port=memif:{socket}" for socket in sockets)]
    with switches.background(command):
        switches.answering(folder / "openflow")
        generator = [GENERATOR, "latency", *sockets, str(capture), f"--frames={frames}"]
        generator += [f"--rate={rate}"] if rate else []
        return list(map(float, subprocess.run(generator, check=True, stdout=subprocess.PIPE).stdout.split()))


def measure(title: str, folder: Path, flags: list[str], capture: Path, frames: int, repeats: int) -> None:
    runs = [
        play(folder, flags, capture, frames, play(folder, flags, capture, frames, None)[0] / 2) for _ in range(repeats)
    ]
    rates, medians, tails, lost = zip(*runs, strict=True)
    print(f"{title} at {spread([rate / 1e6 for rate in rates], 'Mpps')}: median {spread(medians, 'µs')},")
    print(f"  99.9th percentile {spread(tails, 'µs')}, not forwarded {spread(lost, '%')}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rules", default="tests/sample/sample.rules")
    parser.add_argument("--captures", default="tests/sample/sample.pcap")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table, capture = workloads.twenty_masks(100_000).write(folder)
        measure("switching", folder, [f"--flows={table}"], capture, SWITCHED_FRAMES, args.repeats)
        mix = write_mix(folder / "mix.pcap", args.captures, 100)
        flags = ["--mode=ips", f"--rules={args.rules}", "--checksums=ignore", "--eve=/dev/null"]
        measure("IPS", folder, flags, mix.path, mix.frames, args.repeats)


if __name__ == "__main__":
    main()
