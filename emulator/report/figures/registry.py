"""How a figure declares itself, and how all figures of one kind of result are found.

A figure is a function in a file of its own, in the folder of the result that it is drawn from:

    @declare_figure("ber", when=lambda view: view.report.config.modulation != "gaussian")
    def ber_by_ue(view: View) -> Chart: ...

Nothing else lists it. The pages, the files under `--out` and in figures/, and the clean-up on `--overwrite`
all ask this module.
"""

import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from emulator.report.charts.chart import Chart

Kind = Literal["launch", "comparison", "sweep", "latency", "reproduction"]
"""A kind of result, which is also the name of its figures' folder."""

Draw = Callable[[Any], Chart | Mapping[str, Chart]]

EXPORT_FOLDER = "figures"
PICTURE_FORMATS = ("png", "pdf")


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Where the page of a launch puts a figure, and what a user can do there."""

    area: str | None = None
    """Its CSS grid area in the page's fixed part. Without one it joins the rows below."""
    per_ue: bool = False
    """Whether it shows the view's chosen UE, and so has the menu of UEs."""
    draggable: bool = False
    """Whether it is a map on which a UE can be dragged."""


@dataclass(frozen=True, kw_only=True)
class DeclaredFigure:
    """A figure with its condition. `declare_figure` explains the fields."""

    names: Sequence[str]
    draw: Draw
    when: Callable[[Any], object] | None
    rank: int
    under_out: bool
    panel: Panel

    def charts(self, subject: object) -> Mapping[str, Chart]:
        """Return this figure's charts of a result or a view by name, or none if its condition fails."""
        if self.when is not None and not self.when(subject):
            return {}
        drawing = self.draw(subject)
        return {self.names[0]: drawing} if isinstance(drawing, Chart) else drawing


def declare_figure(
    *names: str,
    when: Callable[[Any], object] | None = None,
    rank: int = 100,
    under_out: bool = True,
    panel: Panel | None = None,
) -> Callable[[Draw], DeclaredFigure]:
    """Return the decorator that makes a function a figure.

    The function returns a `Chart`, whose files get the one name in `names`. A function that draws several
    returns them by name, and `names` has every name that it may use. It is called only if `when` holds.

    Figures are ordered by `rank`, and a study's first is its main picture. A study writes a figure under
    `--out` unless `under_out` is false; `stripe-emu report` exports them all. A launch's figures are on its
    page.
    """
    return lambda draw: DeclaredFigure(
        names=names, draw=draw, when=when, rank=rank, under_out=under_out, panel=panel or Panel()
    )


def declared_figures(kind: Kind) -> list[DeclaredFigure]:
    """Return every figure in the folder of one kind of result, by rank and then by name."""
    package = import_module(f"{__package__}.{kind}")
    figures = []
    for file in pkgutil.iter_modules(package.__path__):
        module = import_module(f"{package.__name__}.{file.name}")
        figures += [
            member
            for member in vars(module).values()
            if isinstance(member, DeclaredFigure) and member.draw.__module__ == module.__name__
        ]
    return sorted(figures, key=lambda figure: (figure.rank, figure.names[0]))


def all_charts(kind: Kind, subject: object) -> dict[str, Chart]:
    """Return every chart that a result or a view has, by name."""
    return {
        name: chart for figure in declared_figures(kind) for name, chart in figure.charts(subject).items()
    }


def charts_under_out(kind: Kind, result: object) -> dict[str, Chart]:
    """Return the charts that a study writes beside its results, by name."""
    figures = [figure for figure in declared_figures(kind) if figure.under_out]
    return {name: chart for figure in figures for name, chart in figure.charts(result).items()}


def main_chart(kind: Kind, result: object) -> Chart:
    """Return a study's chart of the lowest rank."""
    return next(chart for figure in declared_figures(kind) for chart in figure.charts(result).values())


class FolderFiles(Sequence[str]):
    """The name of every file that one kind of result may have in its folder: its pictures, and then `others`.

    The figures are looked up at each use, since their files import the modules that make these lists.
    """

    def __init__(
        self, kind: Kind, others: Sequence[str], formats_under_out: Sequence[str] = PICTURE_FORMATS
    ) -> None:
        self._kind: Kind = kind
        self._others = others
        self._formats_under_out = formats_under_out

    def __iter__(self) -> Iterator[str]:
        for figure in declared_figures(self._kind):
            for name in figure.names:
                yield from (f"{EXPORT_FOLDER}/{name}.{form}" for form in PICTURE_FORMATS)
                if figure.under_out:
                    yield from (f"{name}.{form}" for form in self._formats_under_out)
        yield from self._others

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        return [*self][index]
