"""The figures as tables and a plot, and their places in docs/race.md."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from loadtest.reads.clients import OURS, is_ours
from loadtest.reads.measure import Figures
from loadtest.reads.scenarios import Scenario
from loadtest.service import ROOT

PAGE, PLOT, README = ROOT / "docs/race.md", ROOT / "docs/race.png", ROOT / "README.md"
Results = dict[Scenario, dict[str, Figures]]


def lead(figures: dict[str, Figures]) -> tuple[float, float]:
    """The best peer's p50 and p99, each over the drop-in client's."""
    peers, ours = [one for name, one in figures.items() if not is_ours(name)], figures[OURS]
    return min(one.p50 for one in peers) / ours.p50, min(one.p99 for one in peers) / ours.p99


def latencies(results: Results) -> str:
    def cell(scenario: Scenario, one: Figures) -> str:
        rate = f" ({one.calls_per_second:,.0f}/s)" if scenario.callers > 1 else ""
        return f"{_ms(one.p50)} / {_ms(one.p99)}{rate}"

    rows = [["p50 / p99 in ms", *(scenario.title for scenario in results)]]
    for name in next(iter(results.values())):
        rows.append([name, *(cell(scenario, figures[name]) for scenario, figures in results.items())])
    rows.append(
        ["**best peer over multiget**", *("**{:.2f} / {:.2f}**".format(*lead(one)) for one in results.values())]
    )
    return _table(rows)


def headline(results: Results) -> str:
    medians, tails = zip(*([f"{ratio:.1f}×" for ratio in lead(one)] for one in results.values()), strict=True)
    return _table([["", *(one.title for one in results)], ["median", *medians], ["99th percentile", *tails]])


def lengths(results: dict[int, dict[str, tuple[float, float]]], what: str) -> str:
    """Python cannot see what glide's core holds."""
    rows = [["ms, and peak MB", *(f"{length:,} {what}" for length in results)]]
    for name in next(iter(results.values())):
        cells = [one[name] for one in results.values()]
        rows.append([name, *(_ms(ms) + ("" if "glide" in name else f", {peak / 1e6:.2f} MB") for ms, peak in cells)])
    return _table(rows)


def single_commands(results: dict[str, dict[str, tuple[float, float]]]) -> str:
    rows = [["CPU over redis-py's (and redis-py's own)", "GET", "SET"]]
    for name, commands in results.items():
        rows.append([f"`{name}`", *(f"{ratio:.2f} ({theirs:.0f} µs)" for theirs, ratio in commands.values())])
    return _table(rows)


def machine(server: str) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}"
    return (
        f"Measured on {cores}, which the clients and the servers share,\nwith {server}, "
        f"Python {platform.python_version()}, redis-py {version('redis')}, hiredis {version('hiredis')} "
        f"and valkey-glide {version('valkey-glide-sync')}."
    )


def write(name: str, text: str, page: Path = PAGE) -> None:
    """Replace what stands between `<!-- name -->` and the next `<!-- end -->`."""
    before, opening, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    after = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{opening}{text}\n{after}", "utf-8")


def draw(results: Results, path: Path = PLOT) -> None:
    figure = Figure((10, 3.1), layout="constrained", facecolor="white")
    for axes, (scenario, figures) in zip(figure.subplots(1, len(results), sharey=True), results.items(), strict=True):
        figures = {name: one for name, one in figures.items() if name == OURS or not is_ours(name)}
        longest = max(one.p99 for one in figures.values())
        for at, (name, one) in enumerate(figures.items()):
            dark, light = ("#c2410c", "#fdba74") if is_ours(name) else ("#334155", "#cbd5e1")
            axes.barh(at, one.p99, 0.62, color=light)
            axes.barh(at, one.p50, 0.62, color=dark)
            axes.text(one.p99 + longest * 0.03, at, f"{_ms(one.p50)} / {_ms(one.p99)}", va="center", color=dark, size=9)
        axes.set(xlim=(0, longest * 1.7), ylim=(len(figures) - 0.5, -0.5), xticks=[])
        axes.set_yticks(range(len(figures)), list(figures))
        axes.set_title(scenario.title, loc="left", weight="bold", size=11)
        axes.set_xlabel("best peer ÷ multiget: {:.1f} / {:.1f}".format(*lead(figures)), loc="left", size=9)
        axes.tick_params(length=0)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    title = "Milliseconds for a multi-get in which a tenth of the keys miss: median (dark) / 99th percentile (light)"
    figure.suptitle(f"{title}. Each panel has its own scale.", size=10)
    figure.savefig(path, dpi=130)


def _ms(ms: float) -> str:
    return f"{ms:.2f}" if ms < 1 else f"{ms:.1f}" if ms < 100 else f"{ms:.0f}"


def _table(rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])
