"""MARE2DEM's penalty files: weighted differences between parameters, row by row."""

import numpy as np
from scipy import sparse

from ...constants import Array
from ...errors import InputError
from .emdata import content_lines, numbers

_MOST_ENTRIES = 20_000_000


def parse_penalty(text: str, place: str, parameters: int) -> sparse.csr_array:
    """The matrix (rows, 1 + parameters), whose columns are the parameters' own numbers."""
    lines = [line for _, line in content_lines(text)]
    modern = bool(lines) and ":" in lines[0]
    values = np.array(numbers(" ".join(lines[modern:]).replace(",", " ").split(), place))
    whole = len(values) > modern and np.isfinite(values).all()
    if not whole or values[: 1 + modern].max() > _MOST_ENTRIES or values[: 1 + modern].min() < 0:
        raise InputError(place, "does not start with the counts of its entries")
    count = int(values[0])
    if modern:
        entries, starts = values[2 : 2 + 2 * count], values[2 + 2 * count :] - 1
        whole = len(starts) == values[1] + 1 and starts[0] == 0 and starts[-1] == count
        columns, weights = entries[::2], entries[1::2]
    else:
        # Older files list two parameters and a weight in each row.
        whole, starts = len(values) == 1 + 3 * count, 2.0 * np.arange(count + 1 if whole else 0)
        rows = values[1:].reshape(-1, 3) if whole else np.zeros((0, 3))
        columns, weights = rows[:, :2].ravel(), np.outer(rows[:, 2], [1, -1]).ravel()
    if not whole or (np.diff(starts) < 0).any():
        raise InputError(place, "does not hold the entries and the rows that it announces")
    for number in columns[(columns < 1) | (columns > parameters)]:
        raise InputError(place, f"has a parameter {number:g}, and the project only {parameters}")
    parts = weights, columns.astype(int), starts.astype(int)
    return sparse.csr_array(parts, (len(starts) - 1, 1 + parameters))


def penalty_text(pairs: Array, weights: Array) -> str:
    """A row for the difference of each pair (n, 2) of parameters' numbers."""
    lines = ["Format: CSR_penalty_1.0", f"{2 * len(pairs)} {len(pairs)}"]
    lines += [f"{a} {w:.6g}\n{b} {-w:.6g}" for (a, b), w in zip(pairs, weights, strict=True)]
    return "\n".join([*lines, *(f" {2 * n + 1}" for n in range(len(pairs) + 1))]) + "\n"
