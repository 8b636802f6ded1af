"""What the data say of each fitted number: its interval, and what it trades against."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..constants import Array
from ..io.guesses import Guess

_DRAWS = 100_000
# Before the data, a number may be anywhere in its bounds. This precision on its share of them only
# keeps the draws near.
_ANYWHERE = 2.0
# A number is not fixed if its interval covers this share of its bounds, and two trade against each
# other from this correlation on.
_LOOSE, _TRADING = 0.6, 0.8
_AT_A_BOUND = 2e-3


class Shares:
    """Some guesses as shares of their bounds; evenly in the logarithm, where those are wide."""

    def __init__(self, guesses: Mapping[str, Guess]) -> None:
        self.names = list(guesses)
        self._bounds = np.transpose([one.bounds for one in guesses.values()])
        low, high = self._bounds
        self._log = (low > 0) & (high > 3 * low)
        self._low, self._high = self._warped(low), self._warped(high)
        first = self._warped(np.array([one.guess for one in guesses.values()]))
        self.first = np.clip((first - self._low) / (self._high - self._low), 0, 1)

    def _warped(self, values: Array) -> Array:
        return np.where(self._log, np.log(np.where(self._log, values, 1)), values)

    def values(self, shares: Array) -> Array:
        """In their own units."""
        warped = self._low + shares * (self._high - self._low)
        return np.asarray(
            np.clip(np.where(self._log, np.exp(warped * self._log), warped), *self._bounds)
        )


def appraise(shares: Shares, best: Array, jacobian: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the numbers and their correlations, from the `jacobian` of the terms by the
    shares. The posterior is taken as normal round the `best`, and cut off at the bounds."""
    covariance = np.linalg.inv(jacobian.T @ jacobian + _ANYWHERE * np.eye(len(best)))
    draws = np.random.default_rng(0).multivariate_normal(best, covariance, _DRAWS, method="eigh")
    inside = ((draws >= 0) & (draws <= 1)).all(axis=1)
    draws = draws[inside] if inside.sum() > 500 else draws.clip(0, 1)
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    low, high = np.minimum(low, best), np.maximum(high, best)
    correlation = pd.DataFrame(draws, columns=shares.names).corr().fillna(0.0)
    table = pd.DataFrame({"name": shares.names})
    table = table.assign(
        **{n: shares.values(v) for n, v in (("value", best), ("low", low), ("high", high))}
    )
    others = correlation.abs().gt(_TRADING) & ~np.eye(len(best), dtype=bool)
    return table.assign(
        fixed_by_data=high - low < _LOOSE,
        at_a_bound=np.abs(best - 0.5) > 0.5 - _AT_A_BOUND,
        trades_with=["; ".join(row.index[row]) for _, row in others.iterrows()],
    ), correlation


def in_words(table: pd.DataFrame, correlation: pd.DataFrame) -> Iterator[str]:
    """A sentence on each number, and on each pair that trades."""
    for one in table.itertuples():
        words = f"{one.name} = {one.value:.4g} ({one.low:.4g} to {one.high:.4g})."
        words += " The data do not fix it." * (not one.fixed_by_data)
        yield words + " It lies on a bound; widen that." * (one.at_a_bound and one.fixed_by_data)
    for a, b in np.argwhere(np.triu(correlation.abs() > _TRADING, 1)):
        share = correlation.iloc[a, b]
        yield (
            f"{table.name[a]} and {table.name[b]} trade against each other (correlation "
            f"{share:+.2f}): more of one goes with {'more' if share > 0 else 'less'} of the other."
        )
