"""A design in a planner's words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .design import MARGINAL, SEEN, Design
from .rehearsal import Rehearsal

# The near zone ends, and the far zone starts, at these many skin depths.
NEAR_ZONE, FAR_ZONE = 1.0, 4.0
_COMPONENTS = {"zyx": "dipoles along the line (TM)", "zxy": "dipoles across the line (TE)"}
_SIDES = {"left": "+x", "right": "−x", "ahead": "+y", "behind": "−y"}
_WIRES = {
    "along": "a wire along the line",
    "across": "a wire across the line",
    "oblique": "a wire at 45° to the line",
}


def usual_layout(design: Design) -> pd.Series | None:
    """The best of those that crews lay by habit: broadside TM."""
    layouts = design.layouts
    usual = layouts[(layouts.direction == "along") & layouts.side.isin(["left", "right"])]
    return usual.iloc[0] if len(usual) else None


def layout_in_words(row: pd.Series) -> str:
    """One of a design's layouts."""
    what = _WIRES.get(row.direction, f"the model's source '{row.source}'")
    towards = " and ".join(_SIDES[word] for word in row.side.split())
    place = f", {row.offset / 1e3:.1f} km away towards {towards}" if row.side else ""
    dipoles = " and ".join(_COMPONENTS[name] for name in row.components.split("+"))
    return f"{what}{place}, with {dipoles}, from {row.min_frequency:g} to {row.max_frequency:g} Hz"


def findings(design: Design, rehearsal: Rehearsal | None = None) -> Iterator[str]:
    """The verdict first."""
    best, name = design.best, f"'{design.target}'"
    rise = f"the squared misfit by {best.rise:.0f}, and about {SEEN:.0f} is needed"
    close = " That is a close call; --rehearse tests it." * bool(
        SEEN / MARGINAL <= best.rise < SEEN * MARGINAL
    )
    if design.seen:
        yield (
            f"{name} can be seen. Leaving it out of the best layout's model would raise "
            f"{rise}.{close}"
        )
    else:
        yield (
            f"No layout can see {name}. Leaving it out of the best one's model would raise "
            f"{rise}.{close}"
        )
    yield (
        f"The best is {layout_in_words(best)}. The target changes its impedances by up to "
        f"{best.anomaly:.0%}."
    )
    if (usual := usual_layout(design)) is not None and usual["rank"] > 1:
        yield "Broadside TM is worse" + _why_worse(usual, best)
    for _, own in (
        design.layouts[design.layouts.direction == "the model's"]
        .drop_duplicates("source")
        .iterrows()
    ):
        if own["rank"] > 1:
            yield f"The model's own source '{own.source}' ranks {own['rank']}" + _why_worse(
                own, best
            )
    yield from _reach(design) if design.seen else _changes(design)
    if best.side:
        skins = best.offset / design.skin_depths
        far, near = skins.index[skins >= FAR_ZONE], skins.index[skins < NEAR_ZONE]
        far_words = f"from {far.min():g} Hz up" if len(far) else "at no frequency"
        near_words = f"up to {near.max():g} Hz" if len(near) else "at none"
        yield (
            f"The line is in the far zone {far_words}, and in the near zone {near_words}. The "
            "inversion uses both."
        )
    if rehearsal is not None:
        agrees = "as forecast" if rehearsal.seen == design.seen else "against the forecast"
        if rehearsal.targets.empty:
            yield f"The rehearsal finds no target in its place, {agrees}."
        for one in rehearsal.targets.sort_values("required", ascending=False)[:1].itertuples():
            yield (
                f"The rehearsal finds a {one.kind} at y = {one.y:.0f} m, with its top "
                f"{one.depth_to_top:.0f} m "
                f"deep. It is {one.verdict}, {agrees}."
            )


def _why_worse(row: pd.Series, best: pd.Series) -> str:
    if not row.raw:
        return ": its fields are lost in the noise."
    shifts, layers = 1 - row.undistorted / row.raw, (row.undistorted - row.rise) / row.raw
    noisier = f" Its noise is {row.noise:.1%}, against {best.noise:.1%}." * bool(
        row.noise > 1.3 * best.noise
    )
    return (
        f", with a rise of {row.rise:.0f} ({row.verdict}). The target changes its "
        f"impedances by up to {row.anomaly:.0%}; "
        f"static shifts and distortion can absorb {shifts:.0%} of that signal, and the "
        "host's layers "
        f"another {max(layers, 0):.0%}.{noisier}"
    )


def _reach(design: Design) -> Iterator[str]:
    if np.isfinite(design.deepest):
        yield f"This target could be seen with its top down to about {design.deepest:.0f} m."
    else:
        yield (
            f"This target is still seen with its top at {design.by_depth.depth.max():.0f} m, "
            "the deepest that was tried."
        )
    yield f"Dipoles every {design.coarsest:g} m would still find it."


def _changes(design: Design) -> Iterator[str]:
    enough = [words for words, rise in design.remedies.items() if rise >= SEEN]
    if enough == ["both of these"]:
        enough = [" and ".join(list(design.remedies)[:2])]
    if enough:
        yield f"It would be seen with {enough[0]}."
    else:
        yield (
            "Four times the current and half the error floor would not be enough: they give "
            f"{max(design.remedies.values()):.0f}."
        )
    if np.isfinite(design.deepest):
        yield f"It would be seen if its top lay at {design.deepest:.0f} m or less."
    else:
        yield (
            f"Nor would it be seen with its top at {design.by_depth.depth.min():.0f} m. It "
            "would have to be larger or of more contrast."
        )
