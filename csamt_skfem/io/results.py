"""Store results as NetCDF and as tables, and meshes as VTU."""

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import FIELDS, RATIOS, WAVES
from ..errors import InputError
from ..files import PathLike, replacing
from ..folders import note_input
from ..forward.responses import DIMS, model_of
from ..mesh.geometry import resistivity_of
from ..mesh.section import Section
from ..model.model import Model
from .numbers import is_number

FORMAT_VERSION = 1
_LEADING = (*FIELDS, *RATIOS, "rho_xy", "phase_xy", "rho_yx", "phase_yx")


def save_result(result: xr.Dataset, path: PathLike) -> None:
    """Write a result, with its model inside, as NetCDF. Complex values become _re and _im."""
    model_of(result)
    parts = {}
    for name in result.data_vars:
        values = result.variables[name]
        if values.dtype.kind == "c":
            parts[f"{name}_re"] = values.copy(data=values.values.real)
            parts[f"{name}_im"] = values.copy(data=values.values.imag)
        else:
            parts[str(name)] = values
    plain = xr.Dataset(parts, result.coords, {**result.attrs, "format_version": FORMAT_VERSION})
    with replacing(path) as temporary:
        plain.drop_encoding().to_netcdf(temporary, engine="h5netcdf")


def load_result(path: PathLike) -> xr.Dataset:
    """The result that `save_result` wrote, whole and in memory.

    Returns:
        The Dataset that `simulate` returned.
    """
    note_input(path)
    try:
        with open(path, "rb"):
            pass
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})") from None
    try:
        plain = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        version = int(plain.attrs.pop("format_version"))
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(str(path), "is not a result of csamt-skfem, or is damaged") from None
    if version > FORMAT_VERSION:
        raise InputError(str(path), f"has format version {version}; upgrade csamt-skfem to read it")
    result = xr.Dataset(coords=plain.coords, attrs=plain.attrs)
    for name, values in plain.data_vars.items():
        stem, _, part = str(name).rpartition("_")
        if part not in ("re", "im") or not {f"{stem}_re", f"{stem}_im"} <= set(plain.data_vars):
            result[name] = values
        elif part == "re":
            result[stem] = values.copy(data=values.values + 1j * plain[f"{stem}_im"].values)
    return result.drop_encoding()


def responses_table(result: xr.Dataset) -> pd.DataFrame:
    """One row per source, frequency and station, with the columns of responses.csv.

    Returns:
        The table, with complex columns.
    """
    others = [str(n) for n, v in result.data_vars.items() if v.dims == DIMS and n not in _LEADING]
    names = [*_LEADING, *others, "formulation"]
    table = result[names].to_dataframe(DIMS).reset_index()
    table = table[["source", "frequency", "x", "y", "z", *names]]
    return table.assign(**{WAVES: True}) if result.attrs.get(WAVES) else table


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table: complex columns as _re and _im, undefined values empty, text kept as text."""
    plain = {}
    for name, values in table.items():
        if values.dtype.kind == "c":
            data = np.where(np.isnan(values.to_numpy()), complex(np.nan, np.nan), values.to_numpy())
            plain[f"{name}_re"], plain[f"{name}_im"] = data.real, data.imag
        elif values.dtype.kind in "fiub":
            plain[str(name)] = values.to_numpy()
        else:
            plain[str(name)] = values.map(
                {text: _as_text(text) for text in values.dropna().unique()}
            ).to_numpy()
    with replacing(path) as temporary:
        pd.DataFrame(plain).to_csv(
            temporary, index=False, float_format="%.12g", lineterminator="\n"
        )


def _as_text(value: object) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = str(value)
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number(text)
        else text
    )


def write_mesh(section: Section, model: Model, path: PathLike) -> None:
    """Write a mesh at x = 0 as VTU, with each cell's region and resistivity (NaN in the air)."""
    import meshio

    resistivity = resistivity_of(model, section.tags, *section.centres.T)
    mesh = meshio.Mesh(
        np.column_stack([np.zeros(len(section.points)), section.points]),
        [("triangle", section.cells)],
        cell_data={"region": [section.tags], "resistivity": [resistivity]},
    )
    with replacing(path) as temporary:
        mesh.write(temporary, "vtu")
