"""How sections are drawn: one small table of keys, from a file or from options."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Annotated, Any, Literal, Self

import matplotlib
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..errors import InputError
from ..files import PathLike
from ..io.model_file import read_toml
from ..model.base import Frozen, Pair, between, listed, suggestion
from ..model.materials import OhmMetres

_Text = Annotated[str, Field(max_length=200)]


def colour_map(name: str) -> Any:
    """One of Crameri's or of Matplotlib's, by its name; "_r" reverses it."""
    from cmcrameri import cm

    known = {**matplotlib.colormaps, **cm.cmaps}
    if name not in known:
        raise InputError(
            "", f"unknown colour map '{name[:40]}'; {suggestion(name, sorted(known))[:200]}"
        )
    return known[name]


class Style(Frozen):
    """The look of a plate, and of the sections in a report. None leaves a key to the program.

    Attributes:
        colours: The name of a colour map of Matplotlib or of Crameri.
        range: The least and the greatest resistivity on the colour scale, in ohm·m.
        levels: The contours in ohm·m.
        exaggeration: The vertical one.
        paper: "A4" to "A0", lying.
        scale: N of 1:N along the line; by default the largest round one that fits.
        depth: How far down the plate reaches, in m under the mean ground.
        title: With `project`, `client`, `author` and `date`, the title block.
    """

    colours: Annotated[str, AfterValidator(lambda name: colour_map(name) and name)] = "roma"
    range: Annotated[tuple[OhmMetres, OhmMetres], Pair] | None = None
    levels: Annotated[tuple[OhmMetres, ...], listed(60, 2)] | None = None
    exaggeration: Annotated[float, between(0.1, 50)] | None = None
    paper: Annotated[
        Literal["A4", "A3", "A2", "A1", "A0"], BeforeValidator(lambda s: str(s).upper())
    ] = "A3"
    scale: Annotated[float, between(10, 1e7)] | None = None
    depth: Annotated[float, between(0.1, 1e6, "m")] | None = None
    title: _Text = ""
    project: _Text = ""
    client: _Text = ""
    author: _Text = ""
    date: Annotated[_Text, BeforeValidator(str)] = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("range", "levels"):
            if (values := getattr(self, name)) and list(values) != sorted(set(values)):
                raise InputError(name, "must rise from the least to the greatest")
        return self

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """That of a TOML file, whose keys may stand under [style]."""
        keys = read_toml(path)
        try:
            return cls(
                **keys["style"]
                if keys.keys() == {"style"} and isinstance(keys["style"], dict)
                else keys
            )
        except InputError as error:
            raise error.within(path) from None

    @property
    def limits(self) -> tuple[float, float] | None:
        """The ends of the colour scale, if the range or the levels give them."""
        return self.range or ((self.levels[0], self.levels[-1]) if self.levels else None)


_style: ContextVar[Style | None] = ContextVar("style", default=None)


def current_style() -> Style:
    """That in which sections are now drawn."""
    return _style.get() or Style()


@contextlib.contextmanager
def styled(style: Style) -> Iterator[None]:
    """Draw sections in a style, within this."""
    token = _style.set(style)
    try:
        yield
    finally:
        _style.reset(token)
