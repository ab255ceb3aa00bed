"""Quality against time, as one picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

# A log scale has no zero: a method this close to the best known is drawn on the floor.
_FLOOR = 0.001


def draw(points: dict[str, tuple[float, float]], path: Path) -> None:
    """Each method's typical seconds, and its mean makespan over the best known."""
    figure = Figure((7.2, 4.2), layout="constrained")
    axes = figure.subplots()
    ceiling = np.inf
    for name, (seconds, ratio) in sorted(points.items(), key=lambda point: -point[1][1]):
        x, y = seconds * 1e6, max(_FLOOR, 100 * (ratio - 1))
        colour = "#c2410c" if name.startswith("auto") else "#334155"
        axes.scatter(x, y, color=colour, zorder=3)
        # The baselines crowd together: their labels form a column, each clear of the one above.
        crowded = ratio > 1.1 and x < 100
        ceiling = min(ceiling / 1.9, y * 4) if crowded else ceiling
        label = (60, ceiling) if crowded else (x * 1.25, y)
        line = {"arrowstyle": "-", "color": "#94a3b8", "relpos": (0, 0.5)} if crowded else None
        axes.annotate(name, (x, y), label, color=colour, va="center", arrowprops=line)
    axes.set(xscale="log", yscale="log", xlim=(1, 1e6), ylim=(_FLOOR / 2, 1000))
    axes.set_xticks(np.logspace(0, 6, 7), ["1 µs", "10 µs", "100 µs", "1 ms", "10 ms", "100 ms", "1 s"])
    axes.set_yticks(np.logspace(-3, 2, 6), ["≤ 0.001%", "0.01%", "0.1%", "1%", "10%", "100%"])
    axes.set(xlabel="time for one multi-get (geometric mean)", ylabel="makespan above the best known (mean)")
    axes.minorticks_off()
    axes.grid(color="#e2e8f0")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)
