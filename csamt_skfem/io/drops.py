"""A drop table: the stations, frequencies and values that the user sets aside."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import SITE, lines_called
from ..data.observations import KNOWN, is_long
from ..data.reshape import MODE_OF, source_names
from ..data.stated import doubt, given, refuse
from ..data.units import KINDS
from ..files import PathLike
from .formats.station_file import NAMES
from .headers import Column
from .table import read_table

# A listed frequency matches within this share, since files round them.
_SAME_FREQUENCY = 0.03
_ENDS = {
    "min_": ("min{}", "{}min", "{}from", "from{}", "low{}", "{}low", "first{}", "{}start"),
    "max_": ("max{}", "{}max", "{}to", "to{}", "high{}", "{}high", "last{}", "{}end"),
}
_KINDS = {
    "frequency": ("frequency", "freq", "f", "频率"),
    "period": ("period", "per", "t", "周期"),
    "station": ("station", *NAMES["station"].aliases),
}
COLUMNS = {
    "line": NAMES["line"]._replace(optional=True),
    "source": Column(("transmitter", "tx"), text=True, optional=True),
    "component": Column(("mode",), text=True, optional=True),
    **{
        f"{end}{kind}": Column(
            tuple(pattern.format(stem) for stem in stems for pattern in patterns),
            KINDS.get(kind, {}),
            text=kind == "station",
            optional=True,
        )
        for kind, stems in _KINDS.items()
        for end, patterns in {"": ("{}",), **_ENDS}.items()
    },
}
_TEXTS = [name for name, column in COLUMNS.items() if column.text]
# unexplained.csv is a drop table too.
REMARKS = ("y_from", "y_to", "values", "miss_percent", "miss_degrees")


def dropped(
    table: pd.DataFrame, path: PathLike, encoding: str | None, stem: str, lines: Sequence[str]
) -> pd.DataFrame:
    """Soundings or observations, with no weight in the rows that the table in a file names.

    Each entry gives a `station`, a `frequency` or `period`, or ranges of them; and perhaps a
    `source`, a `component`, and a `line`, which may be another of the `lines`. Data that name no
    line go by their file's `stem`.
    """
    listed = read_table(path, COLUMNS, encoding=encoding, least=1, derived=REMARKS)
    entries = pd.DataFrame({name: given(listed, name, "").map(_text) for name in _TEXTS})
    entries = entries.assign(low=_band(listed, "min", "max"), high=_band(listed, "max", "min"))
    entries["component"] = entries.component.str.lower()
    nothing = (entries[_TEXTS[1:]] == "").all(axis=1) & entries.low.isna() & entries.high.isna()
    refuse(listed, nothing, path, "names neither a station nor a frequency")
    refuse(
        listed, entries.low > entries.high, path, "has a range of frequencies that runs backwards"
    )
    known = entries.component.isin(["", "xy", "yx", *KNOWN])
    refuse(listed, ~known, path, "the component must be xy, yx or one such as ey, hz or zyx")
    rows, gone = _Rows(table, stem, lines), np.zeros(len(table), bool)
    for entry in entries.itertuples():
        if (own := rows.named_by(entry)) is None:
            continue
        if not own.any():
            doubt(f"{path}, line {entry.Index}", "matches none of the data")
        gone |= own
    return table.assign(good=table.good & ~gone, weight=table.weight.mask(gone, 0.0))


def slack_of(rows: pd.DataFrame) -> pd.Series:
    """The share by which a listed frequency may miss each row's, short of its station's next."""
    distinct = rows[[*SITE, "frequency"]].drop_duplicates().sort_values("frequency")
    logs = np.log(distinct.frequency).groupby([distinct[name] for name in SITE])
    distinct["slack"] = np.fmin(_SAME_FREQUENCY, np.fmin(logs.diff(), -logs.diff(-1)) / 2)
    return rows[[*SITE, "frequency"]].merge(distinct, "left").slack.set_axis(rows.index)


class _Rows:
    """Those of the data, as the entries of a drop table name them."""

    def __init__(self, table: pd.DataFrame, stem: str, lines: Sequence[str]) -> None:
        self._line, self._lines = table.line.replace("", stem), lines
        self._station, self._y = table.station.map(_plain_name).to_numpy(), table.y.to_numpy()
        self._frequency, self._slack = table.frequency.to_numpy(), slack_of(table).to_numpy()
        self._long = is_long(table)
        self._sources = [table.source.to_numpy(), *([] if self._long else [source_names(table)])]
        self._component = table["component" if self._long else "mode"]

    def named_by(self, entry: Any) -> Any:
        """Mask of an entry's rows; or None if it is for another line of the survey."""
        own = ~(self._frequency < entry.low * (1 - self._slack))
        own &= ~(self._frequency > entry.high * (1 + self._slack))
        if entry.line:
            names = {*self._line.unique(), *self._lines}
            named = lines_called(entry.line, names) or {
                name for name in names if _plain_name(name) == _plain_name(entry.line)
            }
            if named and not self._line.isin(named).any():
                return None
            own &= self._line.isin(named).to_numpy()
        if entry.station:
            own &= self._station == _plain_name(entry.station)
        if entry.min_station or entry.max_station:
            own &= self._between(*map(_plain_name, (entry.min_station, entry.max_station)))
        if entry.source:
            own &= np.any([names == entry.source for names in self._sources], axis=0)
        if entry.component:
            kinds = [entry.component, MODE_OF.get(entry.component)]
            kinds += [name for name, mode in MODE_OF.items() if mode == entry.component]
            own &= self._component.isin(kinds).to_numpy()
        return own

    def _between(self, first: str, last: str) -> Any:
        """By their numbers; or if the names are none, by their places along each line."""
        try:
            ends = float(first or "-inf"), float(last or "inf")
            place = pd.to_numeric(self._station, errors="coerce")
        except ValueError:
            place = self._y
            low, high = (
                pd.Series(np.where(self._station == name, place, np.nan if name else far))
                .groupby(self._line.to_numpy())
                .transform("median")
                for name, far in ((first, -np.inf), (last, np.inf))
            )
            ends = low.to_numpy(), high.to_numpy()
        return (place >= np.minimum(*ends)) & (place <= np.maximum(*ends))


def _text(cell: str) -> str:
    """A spreadsheet's guard against a formula is no part of a name, and * is any."""
    guarded = cell.startswith("'") and cell[1:].lstrip().startswith(tuple("=+-@"))
    return "" if cell == "*" else cell[guarded:]


def _band(listed: pd.DataFrame, end: str, other: str) -> pd.Series:
    """One `end` of each entry's range in Hz, which is the `other` end of its periods."""

    def in_si(name: str, kind: str) -> pd.Series:
        return given(listed, name) * given(listed, f"{name}_unit", "").map(
            lambda unit: KINDS[kind].get(unit, 1.0)
        )

    period = in_si("period", "period").fillna(in_si(f"{other}_period", "period"))
    hertz = in_si("frequency", "frequency").fillna(in_si(f"{end}_frequency", "frequency"))
    return hertz.fillna(1 / period)


def _plain_name(name: str) -> str:
    """So that 150, 150.0 and 0150 are one station, like S1 and s1."""
    try:
        return f"{float(name):.12g}"
    except ValueError:
        return name.casefold()
