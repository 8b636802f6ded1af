"""The column `line` of a table, as people fill it in."""

import itertools
import re
from collections import defaultdict

from ..data.columns import lines_called
from ..data.stated import doubt
from .headers import Headers
from .sheets import Row, Sheet, as_text, holds_data, is_a_summary


def settle_lines(sheet: Sheet, headers: Headers) -> list[str]:
    """Write its line's own name into each row of data, and give the distinct names."""
    header = sheet.rows[0][1]
    at = {name: position for position, name, _ in headers.find(header)}
    if "line" not in at:
        return []
    rows = [cells for _, cells in sheet.rows[1:] if _is_a_record(cells, header)]
    names = [_cell(cells, at["line"]) for cells in rows]
    stations = [_cell(cells, at.get("station", len(cells))) for cells in rows]
    if _named_once(names, stations):
        doubt(sheet.place, "rows that name no line are taken to be of the line named above them")
        for n in range(1, len(names)):
            names[n] = names[n] or names[n - 1]
    when = at.get("frequency", at.get("period", len(header)))
    spelled = _spellings(names, stations, [_cell(cells, when) for cells in rows], sheet.place)
    for cells, name in zip(rows, names, strict=True):
        if name and spelled[name] != _cell(cells, at["line"]):
            cells += [""] * (at["line"] + 1 - len(cells))
            cells[at["line"]] = spelled[name]
    return list(dict.fromkeys(spelled.values()))


def of_line(sheet: Sheet, headers: Headers, line: str, names: list[str]) -> Sheet:
    """The header, any row of units, and the rows of one of the lines `names`."""
    at = [position for position, name, _ in headers.find(sheet.rows[0][1]) if name == "line"]
    if not at or len(sheet.rows) < 2:
        return sheet
    wanted = lines_called(line, names)
    own = [_cell(cells, at[0]) in wanted for _, cells in sheet.rows[1:]]
    own[0] |= any(own) and not re.search(r"\d", str(sheet.rows[1][1]))
    rows: list[Row] = [sheet.rows[0], *itertools.compress(sheet.rows[1:], own)]
    return sheet._replace(rows=rows)


def _cell(cells: list[str], position: int) -> str:
    return as_text(cells[position].strip()) if position < len(cells) else ""


def _is_a_record(cells: list[str], header: list[str]) -> bool:
    plain = holds_data(cells) and cells != header and not is_a_summary(cells)
    return plain and any(map(str.isdigit, "".join(cells)))


def _named_once(names: list[str], stations: list[str]) -> bool:
    """Whether a name stands only on the first row of its line, or of its station."""
    if not names or not names[0] or all(names):
        return False
    named = list(filter(None, names))
    pairs = itertools.pairwise(zip(names, stations, strict=True))
    within_a_station = any(a and not b and s == t != "" for (a, s), (b, t) in pairs)
    return within_a_station or len(named) == len(set(named))


def _spellings(
    names: list[str], stations: list[str], when: list[str], place: str
) -> dict[str, str]:
    """Each name's line. Names that differ by case are one line, unless they repeat its readings."""
    alike, spelled = defaultdict(list), {name: name for name in names}
    for name in spelled:
        alike[name.casefold()].append(name)
    for group in (group for group in alike.values() if len(group) > 1):
        readings = {one for one in zip(names, stations, when, strict=True) if one[0] in group}
        apart = len({one[1:] for one in readings}) < len(readings)
        taken = (
            "they repeat each other's stations, so are different lines"
            if apart
            else ("they are taken as one line; rename one if they are not")
        )
        doubt(place, f"the lines {', '.join(group[:4])} differ only by letter case; {taken}")
        spelled |= {} if apart else dict.fromkeys(group, group[0])
    return spelled
