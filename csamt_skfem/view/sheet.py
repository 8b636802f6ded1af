"""A sheet of paper on which things are placed in millimetres, with text that stays text."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .fonts import as_written

# Lying, in mm.
PAPERS = {"A4": (297, 210), "A3": (420, 297), "A2": (594, 420), "A1": (841, 594), "A0": (1189, 841)}
_MM_PER_INCH, _MM_PER_POINT = 25.4, 25.4 / 72
# The size of plain text in points, on A4.
_POINTS = 6.5
# Left, bottom, width and height.
Box = tuple[float, float, float, float]


class Sheet:
    """Lengths are in mm. Lettering and margins grow more slowly than the paper, by `grown`."""

    def __init__(self, paper: str) -> None:
        self.width, self.height = PAPERS[paper]
        self.grown = (self.width / PAPERS["A4"][0]) ** 0.65
        self.points, self.pen = _POINTS * self.grown, 0.5 * self.grown
        self.figure = Figure(figsize=(self.width / _MM_PER_INCH, self.height / _MM_PER_INCH))
        self.paper = self.axes((0, 0, self.width, self.height))
        self.paper.set(xlim=(0, self.width), ylim=(0, self.height))
        self.paper.set_axis_off()

    def axes(self, box: Box) -> Axes:
        """In a box, with the sheet's lettering."""
        left, bottom, width, height = box
        ax = self.figure.add_axes(
            (left / self.width, bottom / self.height, width / self.width, height / self.height)
        )
        self.letter(ax)
        return ax

    def letter(self, ax: Any) -> None:
        """Give some axes the sheet's lettering and pen."""
        ax.tick_params(
            labelsize=self.points, width=self.pen, length=2.5 * self.grown, pad=2 * self.grown
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(self.points * 1.1)
        for spine in ax.spines.values():
            spine.set_linewidth(self.pen)

    def frame(self, box: Box, pens: float = 1.0) -> None:
        """Its outline."""
        self.paper.add_patch(Rectangle(box[:2], *box[2:], fill=False, lw=pens * self.pen))

    def write(
        self, x: float, y: float, words: str, room: float, size: float = 1.0, **style: Any
    ) -> None:
        """One line of anyone's text, made smaller if it is wider than its `room`."""
        words, font = as_written(" ".join(words.split()))
        options: dict[str, Any] = {"va": "center"} | style | font
        text = self.paper.text(x, y, words, fontsize=size * self.points, **options)
        wide = text.get_window_extent().width / self.figure.dpi * _MM_PER_INCH
        text.set_fontsize(size * self.points * min(1, room / max(wide, 1e-9)))

    def table(self, box: Box, rows: Sequence[tuple[str, str]]) -> None:
        """Names beside their values, from the top of a box."""
        left, bottom, width, height = box
        step, gap = min(height / len(rows), 2.2 * self.points * _MM_PER_POINT), 1.5 * self.grown
        for n, (name, value) in enumerate(rows):
            y = bottom + height - (n + 0.5) * step
            self.write(left + gap, y, name, 0.22 * width, color="0.35")
            self.write(left + 0.25 * width, y, value, 0.75 * width - gap)
