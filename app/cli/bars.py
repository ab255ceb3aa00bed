"""An answer as bars in a terminal."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.cli.terminal import printable
from app.models import Answer
from app.models.wording import shown

_MOST_UNAVAILABLE = 10
_FIGURES_WIDTH = 40  # the four columns of numbers, with their gaps


def draw(answer: Answer, loads: dict[str, float]) -> None:
    """One row for each server that is asked, then the verdict."""
    console = Console(markup=False, emoji=False, highlight=False)
    ascii_only = console.options.ascii_only
    load_mark, work_mark, bound_mark = ".#|" if ascii_only else "░█│"

    def plain(text: str) -> str:
        return printable(text).encode(console.encoding, "backslashreplace").decode(console.encoding)

    names = [plain(opset["server"]) for opset in answer["opsets"]]
    name_width = min(max(map(len, ["server", *names])), console.width // 3)
    width = max(8, min(60, console.width - name_width - _FIGURES_WIDTH - 3))

    def cells(time: float) -> int:
        return round(width * (time / answer["makespan"])) if answer["makespan"] else 0

    table = Table(box=None, pad_edge=False)
    table.add_column("server", overflow="fold")
    for title in ("keys", "load", "work", "finish"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column(no_wrap=True, overflow="crop")
    for name, opset in zip(names, answer["opsets"], strict=True):
        load = loads.get(opset["server"], 0.0)
        marks = [(load_mark, "dim")] * cells(load) + [(work_mark, "cyan")] * (cells(opset["finish"]) - cells(load))
        marks += [(" ", "")] * (width - len(marks))
        marks.insert(cells(answer["lower_bound"]), (bound_mark, "yellow"))
        figures = (f"{figure:.6g}" for figure in (load, opset["work"], opset["finish"]))
        table.add_row(Text(name), f"{len(opset['keys']):,}", *figures, Text.assemble(*marks))
    if names:
        console.print(table)
        console.print(f"\n{load_mark} load  {work_mark} new work  {bound_mark} lower bound", style="dim")
    console.print(_verdict(answer), style="bold")
    if lost := answer["unavailable"]:
        listed = (
            ", ".join(map(shown, key)).join("[]") if isinstance(key, list) else shown(key)
            for key in lost[:_MOST_UNAVAILABLE]
        )
        more = f" and {len(lost) - _MOST_UNAVAILABLE:,} more" if len(lost) > _MOST_UNAVAILABLE else ""
        console.print(plain(f"no live replica: {', '.join(listed)}{more}"), style="red")
    for warning in answer["warnings"]:
        console.print(plain(f"warning: {warning}"), style="yellow")


def _verdict(answer: Answer) -> str:
    makespan, bound = answer["makespan"], answer["lower_bound"]
    quality = "optimal" if answer["optimal"] else f"lower bound {bound:.6g}"
    if not answer["optimal"] and bound:
        quality += f", so at most {100 * (makespan / bound - 1):.3g}% above the best"
    return f"makespan {makespan:.6g} ({quality}) by {answer['algorithm']}"
