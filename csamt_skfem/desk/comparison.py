"""Two inversions of one piece of ground: where they differ, how they fit, what both have found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..constants import Array
from ..data.frame import Frame
from ..data.observations import unit_errors
from ..data.same_ground import into_frame, require_one_ground
from ..data.stated import doubt
from ..errors import InputError
from ..files import PathLike
from ..inversion import Inversion
from ..inversion.appraise.account import in_words
from ..inversion.appraise.extent import extent, seen_within
from ..inversion.appraise.unexplained import misses
from ..inversion.parameters.volume import inner_points
from .reopen import as_result

_VALUE = ["station", "frequency", "component", "part"]
# Data of the same stations that differ by this much as a median, in ln of a size or in radians,
# cannot be of one piece of ground, even in two seasons.
_OTHER_GROUND = 0.2
_TARGETS = [
    "kind",
    "y",
    "z",
    *(f"{key}_{one}" for one in "ab" for key in ("name", "verdict", "depth_to_top")),
    "both",
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Inversion `b` beside inversion `a`, in the frame and on the cells of `a`.

    Attributes:
        cells: Their place, `resistivity_a` and `resistivity_b` in ohm·m, the `ratio` b/a, whether
            they are `seen` by both, and whether they `differ`: their 90 % bands do not overlap.
        fits: A row for each inversion, over the `values` that both fitted: the median miss in
            `percent` and in `degrees`, and the `rms` against the larger of the two errors.
        targets: A row for each, with its name, verdict and top in either, and whether in `both`.
    """

    a: Inversion
    b: Inversion
    cells: pd.DataFrame
    fits: pd.DataFrame
    targets: pd.DataFrame

    @property
    def apart(self) -> float:
        """The root mean square of log₁₀ of the ratio, in decades, over the cells that both see."""
        return float(np.sqrt(np.mean(np.log10(self.cells.ratio[self.cells.seen]) ** 2)))

    @property
    def findings(self) -> list[str]:
        """In plain words."""
        seen, found = self.cells[self.cells.seen], []
        found.append(
            f"Where both see, they are {self.apart:.2f} decades apart, as a root mean square."
        )
        if len(self.a.resistivity_low) and len(self.b.resistivity_low):
            found.append(f"Their bands do not overlap in {seen.differ.sum()} of {len(seen)} cells.")
        else:
            found.append("One has no band, so no difference can be called significant.")
        for one in self.fits.itertuples():
            found.append(
                f"{one.Index} fits the {one.values:,} values that they share within "
                f"{in_words(one.percent, one.degrees)}, as medians, with an RMS of {one.rms:.2f}."
            )
        found += ["They share no data."] * self.fits.empty
        both = self.targets[self.targets.both]
        names = ", ".join(f"{one.name_a} ({one.name_b} in B)" for one in both.itertuples())
        return [
            *found,
            f"Both have {len(both)} of {len(self.targets)} targets"
            + (f": {names}." if names else "."),
        ]


def compare(a: Inversion | PathLike, b: Inversion | PathLike) -> Comparison:
    """Compare two inversions of the same ground, or their folders.

    Returns:
        A `Comparison`; `write_comparison` draws it.
    """
    first, second = as_result(a), as_result(b)
    if not (isinstance(first, Inversion) and isinstance(second, Inversion)):
        raise InputError("compare", "takes two lines or volumes; of a survey, give a line's folder")
    require_one_ground(first.observations, second.observations, "the two inversions")
    twin, covered = _twins(first, second)
    cells = pd.DataFrame(first.cells.centres, columns=["x", "y", "z"][not first.cells.solid :])
    cells = cells.assign(resistivity_a=first.resistivity, resistivity_b=second.resistivity[twin])
    seen = [seen_within(one, extent(one)[1])[1] for one in (first, second)]
    shown = seen[0] & seen[1][twin] & covered & (cells.z <= extent(first)[2, 1])
    differ = np.zeros(len(cells), bool)
    if len(first.resistivity_low) and len(second.resistivity_low):
        differ = first.resistivity_low > second.resistivity_high[twin]
        differ |= first.resistivity_high < second.resistivity_low[twin]
    cells = cells.assign(
        ratio=cells.resistivity_b / cells.resistivity_a, seen=shown, differ=differ & shown
    )
    return Comparison(first, second, cells, _fits(first, second), _targets(first, second, twin))


def _twins(a: Inversion, b: Inversion) -> tuple[Array, Array]:
    """The cell of b at each of a's, at the same depth; and whether b's picture has that place."""
    points = inner_points(a.cells)
    if not a.cells.solid:
        points = np.insert(points, 0, a.observations.x.median(), axis=1)
    x, y = into_frame(points[:, :2], Frame.of(a.observations), Frame.of(b.observations)).T
    z = points[:, 2] - a.model.ground_z(points[:, 1]) + b.model.ground_z(y)
    box = extent(b)
    return b.cells.locate(*(x, y, z)[not b.cells.solid :]), (y >= box[1, 0]) & (y <= box[1, 1])


def _fits(a: Inversion, b: Inversion) -> pd.DataFrame:
    tables = [
        one.observations.assign(
            frequency=one.observations.frequency.map("{:.4g}".format).astype(float)
        )
        for one in (a, b)
    ]
    keys = _VALUE + [name for name in ("line", "source") if tables[0][name].nunique() > 1]
    numbered = (one.drop_duplicates(keys)[keys].reset_index() for one in tables)
    pairs = pd.merge(*numbered, on=keys)
    ours, theirs = (
        one.observations.loc[pairs[n]].reset_index(drop=True)
        for one, n in ((a, "index_x"), (b, "index_y"))
    )
    if pairs.empty:
        return pd.DataFrame(columns=["values", "percent", "degrees", "rms"])
    change = (ours.value - theirs.value).abs() / unit_errors(ours)
    if change[ours.part != "phase"].median() > _OTHER_GROUND:
        cause = (
            "are of different ground: the data of their stations differ by "
            f"{misses(ours.assign(predicted=theirs.value))[0]:.0f} %"
        )
        raise InputError("the two inversions", cause)
    if (count := (change > 1e-6).sum()) > 0:
        doubt("the two inversions", f"have {count:,} other values at the same stations")
    error = np.maximum(ours.error, theirs.error)
    rows = [
        (len(one), *misses(one), np.sqrt(np.mean(((one.value - one.predicted) / error) ** 2)))
        for one in (ours, theirs)
    ]
    return pd.DataFrame(rows, ["A", "B"], ["values", "percent", "degrees", "rms"])


def _targets(a: Inversion, b: Inversion, twin: Array) -> pd.DataFrame:
    """Two targets are one if they are of a kind, and share a cell."""
    ours, theirs = (
        (pd.DataFrame() if one.anomalies is None else one.anomalies).to_dict("records")
        for one in (a, b)
    )

    def facts(target: dict, side: str) -> dict:
        return {f"{key}_{side}": target[key] for key in ("name", "verdict", "depth_to_top")}

    rows, matched = [], set[int]()
    for target, core in zip(ours, a.anomaly_cells, strict=True):
        shared = [
            np.isin(twin[core], cells).sum()
            * (other["kind"] == target["kind"] and n not in matched)
            for n, (other, cells) in enumerate(zip(theirs, b.anomaly_cells, strict=True))
        ]
        rows.append(target | facts(target, "a") | {"both": any(shared)})
        if any(shared):
            matched.add(best := int(np.argmax(shared)))
            rows[-1] |= facts(theirs[best], "b")
    for other in (one for n, one in enumerate(theirs) if n not in matched):
        place = np.array([[other["x"], other["y"]]])
        y = into_frame(place, Frame.of(b.observations), Frame.of(a.observations))[0, 1]
        rows.append(other | facts(other, "b") | {"y": y, "both": False})
    return pd.DataFrame(rows, columns=_TARGETS).astype({"both": bool})
