"""Whether two results hold the same, down to their arrays and tables."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


def same(a: Any, b: Any) -> bool:
    """NaN equals NaN. The fields of a dataclass that are marked as not compared do not count."""
    if dataclasses.is_dataclass(a):
        names = (field.name for field in dataclasses.fields(a) if field.compare)
        return type(a) is type(b) and all(same(getattr(a, n), getattr(b, n)) for n in names)
    if isinstance(a, pd.DataFrame):
        return isinstance(b, pd.DataFrame) and a.equals(b)
    if sparse.issparse(a):
        return sparse.issparse(b) and a.shape == b.shape and not (a != b).nnz
    if isinstance(a, np.ndarray | float):
        return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))
    if isinstance(a, dict):
        return isinstance(b, dict) and a.keys() == b.keys() and all(same(a[k], b[k]) for k in a)
    if isinstance(a, list | tuple):
        return isinstance(b, list | tuple) and len(a) == len(b) and all(map(same, a, b))
    return bool(a == b)
