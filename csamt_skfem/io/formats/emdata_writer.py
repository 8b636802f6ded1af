"""Write MARE2DEM's data and response files."""

import dataclasses
import re

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.observations import (
    IMPEDANCES,
    SENSOR,
    TIPPERS,
    Frame,
    completed,
    conversion,
    corners_beside,
    held_rows,
    log_rho_of,
    reference_sensors,
    transmitters,
)
from ...data.stated import doubt
from ...data.turning import turned_back
from ...model.sources import Line, Loop, MagneticDipole, PlaneWave, Source, Wire, is_closed
from .emdata import BLOCKS, CODES, FIRST_MT, STATICS, EmData, stated_of

_TITLES = {
    "csem frequencies": "CSEM Frequencies",
    "transmitters": "Transmitters",
    "csem receivers": "CSEM Receivers",
    "mt frequencies": "MT Frequencies",
    "mt receivers": "MT Receivers",
    "data": "Data",
}
_HEADINGS = {
    "transmitters": "X Y Z Azimuth Dip Length Type Name",
    "csem receivers": "X Y Z Theta Alpha Beta Length Name",
    "mt receivers": "X Y Z Theta Alpha Beta Length SolveStatic Name",
    "data": "Type Freq# Tx# Rx# Data StdErr",
}
_TYPE_OF = {meaning: code for code, meaning in CODES.items()}


def emdata_text(found: EmData, responses: bool) -> str:
    """The text of a data file, or of a response file."""
    lines = [f"Format: EM{'Resp' if responses else 'Data'}_2.2"]
    if found.frame != Frame():
        crs, easting, northing, x_azimuth, _ = found.frame.eastwards()
        zone = re.fullmatch(r"(?i)epsg:32([67])(\d\d)", crs)
        if crs and not zone:
            doubt(found.place, f"the format holds only UTM zones on WGS 84, and not {crs}")
        name = f"{int(zone[2])} {'N' if zone[1] == '6' else 'S'}" if zone else "0 N"
        lines.append(
            f"UTM of x,y origin (UTM zone, N, E, 2D strike): {name} {northing:.12g} "
            f"{easting:.12g} {90 - x_azimuth:.12g}"
        )
    lines += [f"Phase Convention: {'lag' if found.lag else 'lead'}"]
    lines += [f"Reciprocity Used: {found.reciprocity}"]
    for key, table in found.blocks.items():
        heading = _HEADINGS.get(key)
        if key == "data" and responses:
            table, heading = (
                table.assign(residual=_residuals(table)),
                f"{heading} Response Residual",
            )
        elif key == "data":
            table = table.drop(columns="response")
        if len(table):
            lines += [f"# {_TITLES[key]}: {len(table)}", *[f"! {heading}"] * bool(heading)]
            lines += [" ".join(map(_word, row)) for row in table.itertuples(index=False)]
    return "\n".join(lines) + "\n"


def _word(value: float | str) -> str:
    if not isinstance(value, str):
        return f"{value + 0.0:>12.12g}"
    # A name must be one word that no reader takes for a number or a comment.
    word = re.sub(r"[^\w.+-]+", "_", value)
    return f"_{word}" if re.match(r"(?i)[\d.+-]|nan$|inf", word) else word


def _residuals(data: pd.DataFrame) -> pd.Series:
    miss = data.value - data.response
    phase = data.type.map(lambda code: CODES.get(code, ("", ""))[1] == "phase")
    return (miss.mask(phase, (miss + 180) % 360 - 180) / data.error).where(data.error > 0, 0.0)


def with_responses(found: EmData, values: Array) -> EmData:
    """The file with `values`, one for each row that `stated_of` gives, as its responses."""
    rows = stated_of(found).rows
    scale, offset = conversion(rows)
    responses = pd.Series((values - offset) / scale, rows.index)
    responses = responses.mask(rows.part == "phase", (responses + 180) % 360 - 180)
    data = found.blocks["data"].assign(response=responses)
    return dataclasses.replace(found, blocks=found.blocks | {"data": data})


def emdata_of(observations: pd.DataFrame, place: str) -> EmData:
    """The nearest that the format comes to some observations; the rest draws a warning."""
    rows, sources = _held(turned_back(completed(observations), place), place)
    natural = (rows.type >= FIRST_MT).to_numpy()
    names = list(rows.source[~natural].unique())
    listed = [_transmitter(sources[name], name, rows, place) for name in names]
    blocks = {
        "transmitters": pd.DataFrame(
            listed, columns=[*BLOCKS["transmitters"], "type", "name", "moment"]
        )
    }
    moments = dict(zip(names, blocks["transmitters"].pop("moment"), strict=True))
    data = pd.DataFrame(0.0, rows.index, BLOCKS["data"]).assign(type=rows.type)
    data.loc[~natural, "transmitter"] = rows.source[~natural].map(names.index).astype(float) + 1
    for kind, mask in (("csem", ~natural), ("mt", natural)):
        index, frequencies = pd.factorize(rows.frequency[mask])
        data.loc[mask, "frequency"] = index + 1
        blocks[f"{kind} frequencies"] = pd.DataFrame({"frequency": frequencies})
        blocks[f"{kind} receivers"], own, remote = _receivers(rows[mask], kind)
        data.loc[mask, "receiver"] = own
        data.loc[mask, "transmitter"] += remote
    lag = bool(rows.lag[~natural].all())
    found = EmData(
        {key: (blocks | {"data": data})[key] for key in BLOCKS}, Frame.of(rows), lag, place=place
    )
    stated = stated_of(found).rows
    # A loop is written as a dipole, so its data are divided by its area.
    scale, offset = conversion(
        stated.assign(factor=stated.factor * rows.source.map(moments).fillna(1))
    )
    data["value"], data["response"] = ((rows[n] - offset) / scale for n in ("value", "response"))
    data["error"] = (rows.error / np.abs(scale)).fillna(0.0)
    turns = (rows.part == "phase") & ((offset != 0) | (data.value.abs() > 360))
    data.loc[turns, "value"] = (data.value[turns] + 180) % 360 - 180
    _turn_reversed(data, (rows.part == "phase") & natural, place)
    return found


def _turn_reversed(data: pd.DataFrame, of_z: pd.Series, place: str) -> None:
    """MARE2DEM does not take an impedance's phase modulo 180°, as our inversions do."""
    own = data[of_z]
    of_data, of_response = (np.cos(np.radians(own[name] - 45)) for name in ("value", "response"))
    # A response is on the same turn as its datum. With none, only a whole curve shows the way
    # round.
    reversed_ = of_data.groupby([own.type, own.receiver]).transform("median") < -0.5
    if (turned := reversed_.where(of_response.isna(), of_response < 0)).any():
        count, both = own.receiver[turned].nunique(), ["value", "response"]
        doubt(place, f"phases are turned by 180° at {count} receiver(s), as if wired the right way")
        data.loc[own.index[turned], both] = own.loc[turned, both] % 360 - 180


def _held(rows: pd.DataFrame, place: str) -> tuple[pd.DataFrame, dict[str, Source]]:
    """The rows that the format can hold, with their `type`, and their sources."""
    sources = transmitters(rows)
    bounded = [name for name, s in sources.items() if not isinstance(s, PlaneWave | Line)]
    waves = [name for name, source in sources.items() if isinstance(source, PlaneWave)]
    ratio = rows.component.isin([*IMPEDANCES, *TIPPERS])
    of_z = rows.component.isin(IMPEDANCES) & (rows.part == "log_amplitude")
    rows = rows.assign(
        value=rows.value.mask(of_z, log_rho_of(rows.value, rows.frequency)),
        response=rows.response.mask(of_z, log_rho_of(rows.response, rows.frequency)),
        error=rows.error.mask(of_z, 2 * rows.error),
        part=rows.part.mask(of_z, "log_rho"),
    )
    rows["type"] = [
        _TYPE_OF.get(key, np.nan) for key in zip(rows.component, rows.part, strict=True)
    ]
    fields = ~ratio & rows.source.isin(bounded) & rows.per_ampere & rows.good
    controlled = ratio & ~rows.source.isin(waves)
    replaced = controlled & rows.source.isin(rows.source[fields].unique())
    losses = {
        "rejected or missing values": ~rows.good | rows.value.isna(),
        "values with no position": rows.y.isna(),
        "values of a kind that has no code": rows.type.isna(),
        "fields whose transmitter or current is unknown": ~ratio & ~fields,
        "impedances and tippers of a transmitter, but only its fields": replaced,
    }
    rows = held_rows(rows, losses, place)
    if controlled.loc[rows.index].any():
        doubt(place, "has no impedance of a transmitter, so these are written as a plane wave's")
    if rows.error.isna().any():
        doubt(place, f"{rows.error.isna().sum()} values have no error, and are given 0")
    if rows.line.nunique() > 1:
        doubt(place, "cannot hold the names of lines")
    if rows.z.isna().any():
        doubt(place, "needs a z for each station; those without are given 0")
    return rows.assign(z=rows.z.fillna(0.0)).reset_index(drop=True), sources


def _receivers(rows: pd.DataFrame, kind: str) -> tuple[pd.DataFrame, Array, Array]:
    """The block of receivers, each row's number in it, and that of its H or 0."""
    own = rows[SENSOR].assign(name=rows.station)
    both = pd.concat([own, reference_sensors(rows).assign(name="reference")], ignore_index=True)
    number = both.groupby(list(both), sort=False).ngroup().to_numpy() + 1
    references = np.zeros(len(rows))
    references[rows.reference_y.notna()] = number[len(rows) :]
    table, flags = both.drop_duplicates(), {c: float(n) for n, c in STATICS.items()}
    shifted = rows.component.where(rows.solve_static).groupby(number[: len(rows)]).unique()
    asked = (shifted.get(n + 1, ()) for n in range(len(table)))
    table = table.assign(static=[flags[tuple(c for c in STATICS[1] if c in own)] for own in asked])
    return table[[*BLOCKS[f"{kind} receivers"], "name"]], number[: len(rows)], references


def _transmitter(source: Source, name: str, rows: pd.DataFrame, place: str) -> list[float | str]:
    """A row of the block of transmitters, and then any moment that its length does not give."""
    assert not isinstance(source, PlaneWave | Line)
    points = corners_beside(source, rows)
    if np.isnan(source.levels).any():
        doubt(place, "needs a z for each transmitter; those without get their nearest station's")
    closed = is_closed(source)
    kind = "bdipole" if closed or isinstance(source, MagneticDipole) else "edipole"
    if not isinstance(source, Wire | Loop):
        return [*points[0], source.azimuth, source.dip, 0.0, kind, name, 1.0]
    if closed:
        doubt(place, f"cannot hold the loop '{name}', and has a magnetic dipole in its place")
        centre = points[:-1].mean(axis=0)
        vector = np.cross(points[:-1] - centre, points[1:] - centre).sum(axis=0) / 2
    else:
        if len(points) > 2:
            doubt(place, f"cannot hold the bends of wire '{name}', and has it straight")
        centre, vector = (points[0] + points[-1]) / 2, points[-1] - points[0]
    size = float(np.linalg.norm(vector))
    angles = np.degrees([np.arctan2(vector[1], vector[0]), np.arcsin(vector[2] / size)]).round(9)
    length, moment = (0.0, size) if closed else (size, 1.0)
    return [*centre.round(9), *angles, length, kind, name, moment]
