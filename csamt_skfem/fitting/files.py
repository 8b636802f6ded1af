"""What a fit writes: its model file, its tables and a picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import folders
from ..files import PathLike, optional, write_bytes
from ..io.model_file import save_model
from ..io.results import write_csv
from ..view.figures import plot_geology
from ..view.page import png_of
from .fit import Fitted

FILES = ("fitted.toml", "parameters.csv", "correlation.csv", "residuals.csv", "fit.png")


def write_fit(fitted: Fitted, out: PathLike, *, pictures: bool = True) -> None:
    """Write fitted.toml, parameters.csv, correlation.csv, residuals.csv and fit.png into a
    folder."""
    out = Path(out)
    with folders.results_in(out, FILES[: 4 + pictures], FILES):
        save_model(fitted.model, out / FILES[0])
        tables = fitted.parameters, fitted.correlation.reset_index(names=" "), fitted.observations
        for name, table in zip(FILES[1:], tables, strict=False):
            write_csv(table, out / name)
        for name in FILES[4:] * pictures:
            with optional(out / name) as path:
                write_bytes(path, png_of(_figure(fitted)))


def _figure(fitted: Fitted) -> Figure:
    figure, rows = Figure(figsize=(11, 7.5), layout="constrained"), fitted.observations
    above, below = figure.subplots(2, sharex=True)
    rms = np.sqrt((rows.residual**2).groupby([rows.y, rows.frequency]).mean()).reset_index()
    marks = above.scatter(
        rms.y,
        rms.frequency,
        60,
        rms.residual,
        marker="s",
        cmap="magma_r",
        vmin=0,
        vmax=max(4, 2 * fitted.rms),
    )
    figure.colorbar(marks, label="RMS")
    above.set(yscale="log", ylabel="Frequency (Hz)", title=f"Misfit: RMS {fitted.rms:.2f}")
    plot_geology(fitted.model, ax=below).set_title("The fitted model")
    return figure
