"""Errors that several values share, such as a dipole's distortion or the noise of one coil.

Each is an unknown amount with a stated spread, which multiplies the predictions by exp(amount).
The amounts are solved for at every evaluation, and count towards the misfit.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...constants import Array


class SharedError(NamedTuple):
    """`acts` (data, amounts) is the change in ln of each value per unit of each amount.

    The amounts follow Student's t, with a `spread` for each and `freedom` degrees of freedom, so
    that a large one is not ruled out. The part `built_in` is in the forward model already. An error
    that is `noise` is no part of a prediction. One with `limits` has its spread learnt within them,
    and the squares of any `ties` (n, amounts) times the amounts count too.
    """

    acts: sparse.csr_array
    spread: Array
    freedom: float = 12.0
    noise: bool = False
    built_in: float = 0.0
    limits: tuple[float, float] | None = None
    ties: sparse.csr_array | None = None

    @classmethod
    def by_group(
        cls, group: Array, spread: Any, effect: Array | complex = 1.0, **more: Any
    ) -> "SharedError":
        """With an amount for each number in `group` (data,); a negative one is in no group."""
        rows = np.flatnonzero(group >= 0)
        names, column = np.unique(group[rows], return_inverse=True)
        values = np.broadcast_to(effect, group.shape)[rows] + 0j
        acts = sparse.csr_array((values, (rows, column)), (len(group), len(names)))
        return cls(acts, spread + np.zeros(len(names)), **more)

    def acting(self, effects: Array) -> "SharedError":
        """With other `effects` on the same rows, in the order of `acts.data`."""
        acts = self.acts
        return self._replace(
            acts=sparse.csr_array((effects, acts.indices, acts.indptr), acts.shape)
        )

    def precision(self, amounts: Array) -> Array:
        """The weight on the square of each amount."""
        return np.asarray((self.freedom + 1) / (self.freedom * self.spread**2 + amounts**2))
