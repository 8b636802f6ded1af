"""csamt-skfem fit"""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..folders import Folder
from .common import ModelFile, NoPlots, Out, Workers, say
from .reading import DATA_HELP, Reading, reads_data


@reads_data
def fit(
    model_file: ModelFile,
    data: Annotated[Path, typer.Argument(metavar="DATA", help=DATA_HELP)],
    *,
    out: Out,
    reading: Reading,
    quantities: Annotated[
        str | None,
        typer.Option("--fit", metavar="NAMES", help="What to fit, such as e or impedance."),
    ] = None,
    error_floor: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="Least error; 0.03 for soundings.")
    ] = None,
    min_frequency: Annotated[
        float | None, typer.Option(help="Leave out data below this, in Hz.")
    ] = None,
    max_frequency: Annotated[
        float | None, typer.Option(help="Leave out data above this, in Hz.")
    ] = None,
    static_shifts: Annotated[
        bool | None, typer.Option(help="Solve for a factor on each dipole; on by default.")
    ] = None,
    robust: Annotated[bool | None, typer.Option(help="Give outliers little weight.")] = None,
    judge: Annotated[
        bool | None, typer.Option(help="Take errors from the data's own scatter.")
    ] = None,
    workers: Workers = None,
    no_plots: NoPlots = False,
) -> None:
    """Fit the numbers that a model file gives as { guess = 300, bounds = [100, 900] }.

    Options override the model file's [inversion] table.
    """
    from ..fitting import files
    from ..fitting.fit import fit as fit_numbers
    from ..inversion import Settings
    from ..io.model_file import read_toml
    from ..io.read_data import read_data

    options = {
        "fit": quantities,
        "error_floor": error_floor,
        "static_shifts": static_shifts,
        "robust": robust,
    }
    options |= {"judge": judge, "min_frequency": min_frequency, "max_frequency": max_frequency}
    if not isinstance(written := read_toml(model_file).get("inversion", {}), dict):
        raise InputError(f"{model_file}: inversion", "must be a table of keys")
    settings = Settings(
        **written | {name: value for name, value in options.items() if value is not None}
    )
    table = read_data(data, **reading, both_modes=settings.both_modes)
    Folder(out).check(files.FILES)
    fitted = fit_numbers(
        model_file,
        table,
        settings,
        workers=workers,
        progress=lambda n, rms: say(f"iteration {n}: RMS {rms:.3f}"),
    )
    for sentence in fitted.findings:
        say(sentence)
    files.write_fit(fitted, out, pictures=not no_plots)
    print(f"RMS {fitted.rms:.3f}. Wrote {out}.")
