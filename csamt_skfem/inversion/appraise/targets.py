"""The tables of a model's tested targets, and of the bodies that the user asked about."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...constants import Array
from ...data.stated import doubt
from ..geology import Probe
from ..parameters.volume import Cells
from .anomalies import Anomaly, Samples
from .refit import MOST_STEPS, OBJECTION, SHORT_REFIT, Refits
from .verdicts import INDIFFERENT, REQUIRED, doubts_of, verdict_on

ANOMALIES = ["name", "kind", "x", "y", "z", "depth_to_top", "depth_to_top_low", "depth_to_top_high"]
ANOMALIES += ["width", "thickness", "resistivity", "host", "conductance", "misfit_rise", "required"]
ANOMALIES += ["verdict", "reason"]
PROBES = ["name", "kind", "x", "y", "z", "resistivity", "host", "misfit_rise", "excluded"]
_KINDS = {-1: "conductor", 1: "resistor"}
# So many targets are tested.
_MOST_TARGETS = 4
# A target is in doubt if the data are not explained over this share of it and its surroundings.
_UNEXPLAINED = 1 / 3
# A target's middle lies this share of its thickness under its top.
_MIDDLE = 1 / 3
# A probe with no resistivity of its own conducts this many times as well as the model there.
_PROBE_CONTRAST = 10.0
# A cell takes part in a probe if that changes its ln ρ by this, or by most of any.
_TOUCHED = 0.05


def anomalies_table(
    found: Sequence[Anomaly],
    samples: Samples,
    log_rho: Array,
    band: Array,
    hatched: Array,
    shifts: float,
    refits: Refits,
) -> pd.DataFrame:
    """A row for each of the first anomalies, with its test. `band` (2, cells) holds the range of
    each ln ρ, and the data over the cells that are `hatched` are not explained. `shifts` is the
    spread of the static shifts in ln E."""
    rows: list[dict[str, object]] = []
    counts = dict.fromkeys(_KINDS, 0)
    for one in found[:_MOST_TARGETS]:
        counts[one.sign] += 1
        kind = _KINDS[one.sign]
        doubts = doubts_of(one, found, hatched[one.cells].mean() > _UNEXPLAINED, shifts)
        steps = SHORT_REFIT if doubts else MOST_STEPS
        refit = refits.forcing(one.cells, one.host, -one.sign, INDIFFERENT, steps)
        row: dict[str, object] = {"name": f"{kind[0].upper()}{counts[one.sign]}", "kind": kind}
        verdict = verdict_on(refit, doubts)
        tested = {"misfit_rise": refit.rise, "required": verdict.verdict == REQUIRED}
        rows.append(row | _measured(one, samples, log_rho, band) | tested | verdict._asdict())
    return pd.DataFrame(rows, columns=ANOMALIES)


def _measured(one: Anomaly, samples: Samples, log_rho: Array, band: Array) -> dict[str, float]:
    """What a hole through its middle would find."""
    index, values = np.argwhere(one.core), one.sign * (log_rho[samples.cell] - one.level)
    # A section smears a body downwards, so its upper part counts most.
    weights = np.sqrt(np.maximum(values[one.core], 1e-6)) / samples.depth[index[:, 1]]
    middle = np.average(index, axis=0, weights=weights)
    slab, _, column = index[np.linalg.norm(index - middle, axis=1).argmin()]
    cells, inside = samples.cell[slab, :, column], one.core[slab, :, column]
    rho, thickness = np.exp(log_rho[cells]), samples.thickness * inside
    top, row = (
        int(inside.argmax()),
        np.searchsorted(np.cumsum(thickness), _MIDDLE * thickness.sum()),
    )
    # The top is at least as deep as the band allows it, and no deeper than the band demands it,
    # or than the body's middle.
    sure, possible = np.sort(one.sign * (band[:, cells] - one.level), axis=0) >= 0
    highest = 1 + max(np.flatnonzero(~possible[:top]), default=-1)
    lowest = min([*np.flatnonzero(sure & inside), row])
    tops = np.append(0, (samples.depth[1:] + samples.depth[:-1]) / 2)
    peak = np.flatnonzero(inside)[(one.sign * rho[inside]).argmax()]
    return {
        "x": samples.x[slab],
        "y": samples.y[column],
        "z": samples.ground[column] + samples.depth[row],
        "depth_to_top": tops[top],
        "depth_to_top_low": tops[highest],
        "depth_to_top_high": samples.depth[lowest],
        "width": one.core.any(axis=(0, 1)).sum() * (samples.y[1] - samples.y[0]),
        "thickness": thickness.sum(),
        "resistivity": rho[peak],
        "host": np.exp(one.level - one.sign * one.contrast / 2),
        "conductance": thickness @ (1 / rho),
    }


def probes_table(
    probes: Sequence[Probe], cells: Cells, x: float, log_rho: Array, free: Array, refits: Refits
) -> pd.DataFrame:
    """A row for each probe that meets some `free` cells, with its test. A section lies at `x`."""
    rows: list[dict[str, Any]] = []
    for probe in probes:
        share = _share_of_each_cell(probe, cells) * free
        if not share.any():
            doubt(f"probe '{probe.name}'", "lies in no free cell (z points down); it is not tested")
            continue
        host = np.exp(np.average(log_rho, weights=share))
        rho = probe.resistivity or host / _PROBE_CONTRAST
        sign = 1 if rho > host else -1
        # Currents pass through a conductor and the rest of a cell side by side.
        mixed = -np.log(share / rho + (1 - share) * np.exp(-log_rho))
        change = sign * (mixed - log_rho)
        own = np.flatnonzero((share > 0.5) | (change >= min(_TOUCHED, change.max())))
        refit = refits.forcing(own, mixed[own], sign, OBJECTION)
        verdict = refit.rise, refit.converged and refit.rise >= OBJECTION
        place = [x, *np.average(cells.centres, axis=0, weights=share)][-3:]
        rows.append(
            dict(zip(PROBES, [probe.name, _KINDS[sign], *place, rho, host, *verdict], strict=True))
        )
    return pd.DataFrame(rows, columns=PROBES)


def _share_of_each_cell(probe: Probe, cells: Cells) -> Array:
    section = cells.section
    share = shapely.area(shapely.intersection(section.polygons, probe.shape)) / section.areas
    if cells.solid:
        along = np.diff(np.clip(cells.slabs, *probe.strike)) / np.diff(cells.slabs)
        share = np.outer(along, share).ravel()
    return np.asarray(np.minimum(share, 1))
