"""Where a search stands, and how far its next step can be trusted."""

from dataclasses import dataclass, field

import numpy as np

from ...constants import Array

# The longest step in ln ρ, which all but this share of the cells keep to.
LONGEST_STEP, _STRAYS = 1.3, 0.005
# A step did as predicted if it gained this share of that, and badly below the second.
GOOD_GAIN, POOR_GAIN = 0.6, 0.25


@dataclass
class State:
    """All that a restart needs. `change` is that of the unknowns, and `gained` the share that the
    last step took off what is minimised.

    The cheap model's values are multiplied by `ratio`, and `offset` is added; `corrections` counts
    how often a check set these, and they may be by the `accurate` model, on its `rung`. A `careful`
    run has left the rough model behind, for so many `careful_steps`. `guide` is the ln ρ at which
    any logs were added.
    """

    change: Array
    sensitivity: Array
    ratio: Array
    offset: Array
    weight: float = 0.0
    radius: float = LONGEST_STEP
    gained: float = 1.0
    careful: bool = False
    careful_steps: int = 0
    started_twice: bool = False
    guide: Array = field(default_factory=lambda: np.zeros(0))
    settled: bool = False
    stalls: int = 0
    corrections: int = 0
    accurate: bool = False
    rung: int = 1
    history: list[dict[str, float]] = field(default_factory=list)

    def unsettle(self) -> None:
        """Go on, since what is minimised has changed."""
        self.settled, self.stalls, self.gained = False, 0, 1.0
        self.radius = max(self.radius, LONGEST_STEP / 2)

    def adapt_radius(self, length: float, share: float) -> None:
        """After a step of this `length` gained this `share` of what was predicted."""
        if share > GOOD_GAIN:
            self.radius = min(LONGEST_STEP, max(self.radius, 1.6 * length))
        elif share < POOR_GAIN:
            self.radius = min(length, self.radius) * (0.6 if share > 0 else 0.4)


def length_of(step: Array) -> float:
    """In ln ρ, as the radius measures it."""
    return max(float(np.quantile(np.abs(step), 1 - _STRAYS)), float(np.abs(step).max()) / 2, 1e-9)
