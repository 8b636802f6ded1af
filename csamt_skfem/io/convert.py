"""Go between the formats of models, and between those of data."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..constants import PROJECT
from ..data.observations import is_long
from ..data.reshape import observations_of, soundings_from
from ..data.stated import doubt
from ..errors import InputError
from ..files import PathLike, new_folder, write_texts
from ..model.sources import strength
from .formats.avg_writer import avg_text
from .formats.bundle_writer import write_bundle
from .formats.edi_writer import write_edi
from .formats.emdata import parse_emdata
from .formats.emdata_writer import emdata_of, emdata_text
from .formats.project import is_project
from .formats.project_rules import write_checked
from .formats.project_writer import buried, write_project
from .model_file import load_model, read_keys, toml_text
from .projects import blank_observations
from .read_data import read_data
from .results import write_csv
from .text import read_text

_MODELS, _MARE2DEM = (".toml", PROJECT), (".emdata", ".resp")
_DATA = (".csv", ".avg", ".edi", *_MARE2DEM, ".csemx", ".zip")


def convert(source: PathLike, target: PathLike, **options: Any) -> None:
    """Write a model or some data in the format that the suffix of `target` names.

    Whatever the target cannot hold is a `DataWarning`. `options` are those of `read_soundings`.
    """
    source, target = Path(source), Path(target)
    given, wanted = source.suffix.lower(), target.suffix.lower()
    if wanted not in (known := _MODELS if given in _MODELS else _DATA):
        kind = "a model" if given in _MODELS else "data"
        raise InputError(str(target), f"must end in one of {', '.join(known)}, to hold {kind}")
    if target.exists() and source.exists() and target.samefile(source):
        raise InputError(str(target), "is the file to convert; give another name")
    if given in _MODELS:
        _convert_model(source, target, options.get("encoding"))
    elif given in _MARE2DEM and wanted in _MARE2DEM and not any(options.values()):
        _write_emdata(parse_emdata(read_text(source), str(source)), target)
    else:
        _write_data(read_data(source, both_modes=True, **options), target)


def _convert_model(source: Path, target: Path, encoding: str | None) -> None:
    model = load_model(source, encoding=encoding)
    if is_project(source):
        doubt(target, "keeps the project's model and survey, but not its data or free parameters")
    elif "inversion" in read_keys(source, encoding):
        doubt(target, "does not keep the table [inversion]")
    if not is_project(target):
        write_texts({target: toml_text(model)})
        return
    if any(strength(s) != 1 for s in model.sources):
        doubt(target, "cannot hold currents and moments; its responses are per unit moment")
    rows = blank_observations(model)
    if (turned := rows.component.str.match("z|t") & ((rows.rotation != 0) | (rows.dip != 0))).any():
        doubt(target, "MARE2DEM turns no MT receiver, so these lose their rotation and dip")
        rows.loc[turned, ["rotation", "dip"]] = 0.0
    data = emdata_of(buried(rows, model, target), str(target))
    data.blocks["data"][["value", "error"]] = 0.0
    write_project(target, model, data)


def _write_emdata(data: Any, target: Path) -> None:
    responses = target.suffix.lower() == ".resp"
    if responses and data.blocks["data"].response.isna().all():
        raise InputError(str(target), "needs responses, and these data have none; write .emdata")
    if not responses and data.blocks["data"].response.notna().any():
        doubt(target, "cannot hold the responses; a .resp can")
    write_checked({target: emdata_text(data, responses)})


def _write_data(table: pd.DataFrame, target: Path) -> None:
    suffix, place = target.suffix.lower(), str(target)
    if suffix == ".csv":
        write_csv(table, target)
    elif suffix in (".avg", ".edi"):
        soundings = soundings_from(table, place) if is_long(table) else table
        if suffix == ".avg":
            write_texts({target: avg_text(soundings, place)})
        else:
            _write_edi(soundings, target)
    else:
        rows = table if is_long(table) else observations_of(table)
        if suffix in _MARE2DEM:
            _write_emdata(emdata_of(rows, place), target)
        else:
            write_bundle(rows, target)


def _write_edi(soundings: pd.DataFrame, target: Path) -> None:
    """A folder, with a file for each station."""
    held = soundings.good & soundings.impedance.notna()
    if not held.any():
        raise InputError(str(target), "can hold none of these data, which have no impedance")
    if not held.all():
        doubt(target, f"cannot hold {(~held).sum()} rows that are rejected or have no impedance")
    if soundings[["e", "h", "hz"]].notna().any(axis=None):
        doubt(target, "cannot hold E, H and Hz themselves")
    with new_folder(target) as temporary:
        write_edi(soundings, temporary)
