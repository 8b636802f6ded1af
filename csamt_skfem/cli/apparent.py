"""csamt-skfem apparent"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..folders import results_in
from .common import NoPlots, Out, Waves, say, write_figure
from .reading import DATA_HELP, Reading, reads_data

_PICTURES = ("pseudosection.png", "soundings.png")
_EDI = "edi/[0-9][0-9][0-9][0-9]*_*.edi"


@reads_data
def apparent(
    data: Annotated[Path, typer.Argument(metavar="DATA", help=DATA_HELP)],
    out: Out,
    reading: Reading,
    correct: Annotated[
        bool, typer.Option("--correct", help="Add the plane-wave equivalent, from 1D fits.")
    ] = False,
    edi: Annotated[bool, typer.Option("--edi", help="Also write an EDI file per station.")] = False,
    displacement_currents: Waves = None,
    no_plots: NoPlots = False,
) -> None:
    """Apparent resistivities of field data; write apparent.csv and plots."""
    from ..io.formats.edi_writer import write_edi
    from ..io.read_data import read_soundings
    from ..io.results import write_csv
    from ..sounding.apparent import apparent_table
    from ..sounding.corrections import plane_wave_equivalent

    soundings = read_soundings(data, **reading)
    names = ["apparent.csv", *[_EDI] * edi, *_PICTURES * (not no_plots)]
    with results_in(out, names, [_EDI, *_PICTURES]):
        table = apparent_table(soundings, displacement_currents=displacement_currents)
        table = plane_wave_equivalent(table) if correct else table
        leading = ["station", "frequency", "rho_e", "rho_cagniard", "phase"]
        write_csv(
            table[[*leading, *(name for name in table if name not in leading)]],
            out / "apparent.csv",
        )
        if edi:
            write_edi(table, out / "edi")
        if not no_plots:
            _draw(table, out)
    print(f"Wrote {len(table)} rows to {out / 'apparent.csv'}.")
    if table.rho_e.notna().any():
        meaning = (
            "height of a square wave"
            if reading["square_wave"]
            else "amplitude at each frequency (see --square-wave)"
        )
        print(f"rho_e takes the current as the {meaning}.")


def _draw(table: Any, out: Path) -> None:
    from .. import view
    from ..view.rows import rows_of

    wanted = ("rho_cagniard", "phase", "rho_impedance", "rho_e", "rho_hz", "rho_plane_wave")
    quantities = [name for name in wanted if name in table and table[name].notna().any()] or wanted[
        :1
    ]
    if table.line.nunique() > 1:
        say(f"The pictures show line {table.line.iloc[0]}; --line chooses another.")
        table = table[table.line == table.line.iloc[0]]
    count = rows_of(table).station.nunique()
    chosen = sorted({0, count // 3, 2 * count // 3, count - 1})
    write_figure(
        out / "pseudosection.png",
        len(quantities),
        1,
        lambda axes: [
            view.plot_pseudosection(table, q, ax=ax)
            for q, ax in zip(quantities, axes.flat, strict=True)
        ],
    )
    write_figure(
        out / "soundings.png",
        len(chosen),
        1,
        lambda axes: [
            view.plot_sounding(table, n, ax=ax) for n, ax in zip(chosen, axes.flat, strict=True)
        ],
    )
