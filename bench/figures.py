"""Prints figures with their spread, and plots them."""

import statistics
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

# Told apart with any colour vision.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7"]


def spread(values: Sequence[float], unit: str = "") -> str:
    """The median, with the least and the greatest."""
    return f"{statistics.median(values):.2f}{unit and ' ' + unit} ({min(values):.2f} to {max(values):.2f})"


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    """Run by run, since the machine's speed drifts."""
    return [one / other for one, other in zip(ours, theirs, strict=True)]


@dataclass
class Chart:
    """Named curves, each with the repeats at each of its points."""

    x_label: str
    y_label: str
    curves: Mapping[str, Mapping[int, Sequence[float]]]


def plot(path: Path, charts: Sequence[Chart]) -> None:
    """Writes the charts side by side as SVG, with a logarithmic x axis."""
    script = [f"set terminal svg size {480 * len(charts)},340 background 'white' font 'sans-serif,14'"]
    script += [f"set output '{path}'", f"set multiplot layout 1,{len(charts)}", "set grid", "set logscale x"]
    script += ["set yrange [0:*]", "set key below"]
    for chart in charts:
        places = sorted({x for curve in chart.curves.values() for x in curve})
        script += [f"set xlabel '{chart.x_label}'", f"set ylabel '{chart.y_label}'"]
        script += [f"set xrange [{places[0] / 1.3}:{places[-1] * 1.3}]"]
        script += ["set xtics (" + ", ".join(f"'{short(x)}' {x}" for x in places) + ")"]
        styles = zip(chart.curves, COLOURS, strict=False)
        script += [
            "plot " + ", ".join(f"'-' with yerrorlines lw 2 pt 7 ps 0.5 lc '{c}' title '{n}'" for n, c in styles)
        ]
        for curve in chart.curves.values():
            script += [f"{x} {statistics.median(ys)} {min(ys)} {max(ys)}" for x, ys in curve.items()] + ["e"]
    subprocess.run(["gnuplot"], input="\n".join([*script, "unset multiplot\n"]), text=True, check=True)


def short(number: int) -> str:
    for size, letter in (10**6, "M"), (10**3, "k"):
        if number % size == 0:
            return f"{number // size}{letter}"
    return str(number)
