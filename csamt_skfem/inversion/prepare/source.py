"""Settle each source of a line: a stated one is checked, and a missing one is found."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.frame import Frame
from ...data.maps import OUT_OF_REACH
from ...data.observations import relative_errors, transmitters, unit_errors
from ...data.stated import doubt
from ...data.units import LENGTH
from ...errors import InputError
from ...model.base import MAX_COORDINATE
from ...model.sources import PlaneWave, Source, Wire
from .coils import DIVISORS
from .layers import Geometry, LayerFit, fit_curves, typical_curves
from .scatter import FEWEST_FREQUENCIES
from .selection import Selection
from .wire import GuessedWire, fit_wire, quasi_static

# A transmitter's H repeats from coil to coil, and follows a wire's curve, within this fraction.
_REPEATS = 0.25
# No crew transmits below this many Hz.
_LOWEST_TRANSMITTED = 0.005
# One explanation beats another if it costs less by this factor, and by this much. Where none is
# stated, a wire is as likely as a plane wave, and need only make up for its own freedom.
_BEATS, _BY, _OVER_A_PLANE_WAVE = 1.5, 10.0, 3.0
# A wire of a CSAMT line lies between these distances in m from it, and is no longer than the third.
_NEAREST, _FARTHEST, _LONGEST = 200.0, 40_000.0, 10_000.0


class FoundSource(NamedTuple):
    """The `source` to model for the data's source `name`, and a `note` on it in plain words.

    A guessed one has its `wire`, and the records of H that helped to place it in `coils`. One
    that is `inherited` is that of an earlier inversion.
    """

    name: str
    source: Source
    kind: Literal["stated", "guessed", "natural"]
    note: str
    wire: GuessedWire | None = None
    coils: pd.DataFrame | None = None
    inherited: bool = False


def settle_sources(
    selection: Selection, modelled: tuple[Source, ...], earlier: tuple[FoundSource, ...] = ()
) -> Iterator[FoundSource]:
    """One for each source of the data: that of a model, or of the file, or an `earlier` one."""
    rows, stated = selection.rows, transmitters(selection.rows)
    coils = selection.judged.coils if selection.judged else rows[:0]
    stated |= {source.name: source for source in modelled}
    for name, own in rows.groupby("source", sort=False):
        h = coils[coils.source == name]
        h = h.assign(error=h.error.fillna(0.0))
        if len(modelled) == 1 and rows.source.nunique() == 1:
            yield _checked(name, modelled[0], own, h)
        elif name in stated:
            yield _checked(name, stated[name], own, h)
        elif not modelled:
            known = [one for one in earlier if one.name == name]
            yield _inherited(known[0], own, h) if known else _unstated(name, own, h)


def _inherited(found: FoundSource, rows: pd.DataFrame, h: pd.DataFrame) -> FoundSource:
    note = f"{_called(found.name)} is not stated, and is that of the earlier inversion."
    coils = _coils_of(found.wire, rows, h) if found.wire else None
    return found._replace(note=note, coils=coils, inherited=True)


def _coils_of(wire: GuessedWire, rows: pd.DataFrame, h: pd.DataFrame) -> pd.DataFrame:
    """The records of H that go on placing a guessed wire."""
    h = h[h.component.isin(rows.component.map(DIVISORS))]
    return quasi_static(h, wire.distance)[: len(h) * wire.from_h]


def _called(name: str) -> str:
    return f"Source '{name}'" if name else "The source"


def _cost(curves: pd.DataFrame, name: str, source: Source) -> LayerFit:
    # The level of H is left free, since it may not be per ampere.
    return fit_curves(curves, Geometry(lambda _: {name: source}), gain_spread=30.0)


def _beats(one: LayerFit, other: LayerFit, by: float = _BY) -> bool:
    return _BEATS * one.cost + by < other.cost


def _unstated(name: str, rows: pd.DataFrame, h: pd.DataFrame) -> FoundSource:
    """A plane wave, or else the wire that explains the data."""

    def natural(why: str) -> FoundSource:
        note = f"{_called(name)} is not stated, and is taken as a plane wave: {why}"
        return FoundSource(name, PlaneWave(), "natural", note + ". See --transmitter.")

    if not rows.component.str.match("z|t").all():
        raise InputError(
            "source", "is not stated, and E or H alone cannot show it; give --transmitter"
        )
    impedances = rows[rows.component.isin(list(DIVISORS))]
    if rows.frequency.min() < _LOWEST_TRANSMITTED:
        return natural("no crew transmits at such low frequencies")
    if impedances.component.nunique() != 1:
        return natural("one wire does not give both modes; see --min-frequency if two were near")
    if len(curves := typical_curves(impedances)) == 0 or (
        curves.frequency.nunique() < FEWEST_FREQUENCIES
    ):
        return natural("the data are too few to show a wire")
    h = h[h.component == DIVISORS[impedances.component.iloc[0]]]
    if (guess := _from_e_and_h(curves, impedances, h)) is None:
        guess = fit_wire(curves, impedances)
        if not _beats(guess[1], _cost(curves, name, PlaneWave()), _OVER_A_PLANE_WAVE):
            return natural("a wire explains the curves no better" + ", nor their H" * (len(h) > 0))
    wire = guess[0]
    basis = "E and H" if wire.from_h else "impedances alone, which pin it poorly"
    note = f"{_called(name)} is not stated. A wire is guessed from the line's {basis}: {wire}."
    override = "--transmitter" + ", or --forward plane-wave" * (not wire.from_h)
    coils = _coils_of(wire, impedances, h)
    return FoundSource(name, wire.source, "guessed", f"{note} See {override}.", wire, coils)


def _from_e_and_h(
    curves: pd.DataFrame, rows: pd.DataFrame, h: pd.DataFrame
) -> tuple[GuessedWire, LayerFit] | None:
    """The wire, if H is that of one. A natural field differs from one set-up to the next."""
    of_h = typical_curves(quasi_static(h))
    if of_h.frequency.nunique() < FEWEST_FREQUENCIES:
        return None
    both = _joined(curves, of_h)
    wire, fit = fit_wire(both, rows)
    sizes = (both.component.str.match("h") & (both.part != "phase")).to_numpy()
    misses = np.abs(fit.residual * relative_errors(both))[sizes]
    repeats = max(misses.median() / 2, both.coil_scatter[sizes].median()) < _REPEATS
    # An H that the processing set to 1 repeats too, but then Z cannot be fitted with it.
    of_z = np.median(np.abs(fit.residual[: len(curves)]))
    alone = np.median(np.abs(_cost(curves, wire.name, PlaneWave()).residual))
    return (wire, fit) if repeats and of_z < 1 + 2 * alone else None


def _joined(curves: pd.DataFrame, of_h: pd.DataFrame) -> pd.DataFrame:
    """Structure changes H by about as much as Z, though alike at all coils, so that it does not
    show in their scatter. A conductor along strike can take two thirds off its level."""
    if of_h.empty:
        return curves
    structure = curves.lateral.median()
    of_h = of_h.assign(
        curve=of_h.curve.mask(of_h.curve >= 0, of_h.curve + curves.curve.max() + 1),
        error=np.hypot(of_h.error, structure * unit_errors(of_h)),
    )
    return pd.concat([curves, of_h], ignore_index=True)


def _checked(name: str, source: Source, rows: pd.DataFrame, h: pd.DataFrame) -> FoundSource:
    """A stated source, with a warning if a slip of the pen explains the data better."""
    if isinstance(source, PlaneWave):
        return FoundSource(name, source, "natural", f"{_called(name)} is stated as a plane wave.")
    distance = float(np.median(source.distance(rows.x.to_numpy(), rows.y.to_numpy())))
    note = f"{_called(name)} is used as stated, {distance / 1e3:.3g} km from the stations."
    # Layers say little of other layouts than a line of soundings beside a straight wire.
    soundings = rows[rows.component.isin([*DIVISORS, "ex", "ey"]) & ~rows.signed]
    if not isinstance(source, Wire) or len(source.points) > 2 or soundings.empty:
        return FoundSource(name, source, "stated", note)
    curves = _joined(typical_curves(soundings), typical_curves(quasi_static(h)))
    slips = {
        slip: (_cost(curves, name, wire), wire) for slip, wire in _slips(source, soundings).items()
    }
    fit = _cost(curves, name, source) if _NEAREST < distance < OUT_OF_REACH else None
    complaint = ""
    if slips:
        slip, (best, wire) = min(slips.items(), key=lambda one: one[1][0].cost)
        odd = not _plausible(source, soundings) and (fit is None or not _beats(fit, best))
        if odd or (fit is not None and _beats(best, fit)):
            ends = Frame.of(rows).to_map(wire.path).ravel()
            complaint = f"{slip}; try --transmitter {' '.join(f'{v:.0f}' for v in ends)}"
    if distance >= OUT_OF_REACH:
        complaint = complaint or "are both on the same map?"
        raise InputError(
            "transmitter", f"lies {distance / 1e3:.0f} km from the stations: {complaint}"
        )
    if complaint:
        complaint = f"the data suit it better if {complaint}"
    elif fit is not None and soundings.component.nunique() == 1:
        complaint = _against_a_guess(curves, soundings, fit)
    if complaint:
        doubt("transmitter", f"is used as stated, but {complaint}")
    verdict = f" But {complaint}." if complaint else " Nothing in the data speaks against it."
    return FoundSource(name, source, "stated", note + verdict)


def _against_a_guess(curves: pd.DataFrame, rows: pd.DataFrame, stated: LayerFit) -> str:
    # No wire can beat one that fits within the errors, so most lines need no search.
    if rows.component.iloc[0] not in DIVISORS or stated.cost < len(curves) / 2:
        return ""
    wire, fit = fit_wire(curves, rows)
    return f"the data suit a wire {wire}" if _beats(fit, stated) else ""


def _plausible(wire: Wire, rows: pd.DataFrame) -> bool:
    """Whether a crew would lay it: in reach, and roughly parallel to some of the dipoles."""
    distance = np.median(wire.distance(rows.x.to_numpy(), rows.y.to_numpy()))
    along = np.abs(np.diff(wire.path, axis=0)[0])
    length, axes = np.hypot(*along), rows.component.str[1].map({"x": 0, "y": 1}).unique()
    sized = _NEAREST < distance < _FARTHEST and _NEAREST / 10 < length < _LONGEST
    return bool(sized and along[axes].max() > length / 2)


def _slips(wire: Wire, rows: pd.DataFrame) -> dict[str, Wire]:
    """The plausible wires that common mistakes would have turned into this one."""
    frame, found = Frame.of(rows), {}
    # The numbers may have been read, and meant, as on the map or as in the section.
    for written, to_section in (
        (wire.path, np.asarray),
        (wire.path, frame.from_map),
        (frame.to_map(wire.path), frame.from_map),
    ):
        meant: dict[str, Array] = {
            "its two coordinates are swapped": written[:, ::-1],
            "its numbers are in the order AX BX AY BY": written.T,
            "it is in feet": written * LENGTH["ft"],
            "it is in km": written * LENGTH["km"],
        }
        for slip, ends in meant.items():
            points = to_section(ends)
            valid = np.abs(points).max() < MAX_COORDINATE and np.hypot(*np.ptp(points, axis=0)) > 1
            if valid and _plausible(other := Wire(points=points), rows):
                found[slip] = other
    return found
