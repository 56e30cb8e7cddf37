"""Figures as Markdown tables and as plots."""

import math
from collections.abc import Iterable, Sequence

from bench import ROOT
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def number(value: float) -> str:
    """Three significant digits, and never an exponent."""
    places = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, places):,.{max(places, 0)}f}"


def ms(seconds: float) -> str:
    return number(seconds * 1e3)


def mb(count: float) -> str:
    return number(count / 1e6)


def mib(count: float) -> str:
    return f"{count / 2**20:,.0f}"


def table(head: Sequence[str], rows: Iterable[Sequence[object]], words: int = 1) -> str:
    """The first `words` columns are text, and the rest are figures."""
    rule = ["---" if column < words else "--:" for column in range(len(head))]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [head, rule, *rows])


def axes(x: str, y: str) -> Axes:
    plot = Figure(figsize=(7.5, 3.4), layout="constrained").subplots()
    plot.set(xlabel=x, ylabel=y)
    plot.spines[["top", "right"]].set_visible(False)
    return plot


def image(plot: Axes, name: str, caption: str) -> str:
    figure = plot.get_figure(root=True)
    assert figure is not None
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    figure.savefig(ROOT / "docs" / "images" / f"{name}.png", dpi=110)
    return f"![{caption}](images/{name}.png)"


def bars(name: str, unit: str, groups: Sequence[str], series: dict[str, list[float]]) -> str:
    """Grouped bars on a logarithmic scale, each with its figure."""
    plot, width = axes("", unit), 0.85 / len(series)
    for index, (label, values) in enumerate(series.items()):
        places = [k + (index + 0.5) * width - 0.425 for k in range(len(groups))]
        drawn = plot.bar(places, values, width, label=label, log=True)
        plot.bar_label(drawn, [number(value) for value in values], fontsize=7)
    plot.set_xticks(range(len(groups)), groups)
    return image(plot, name, unit)
