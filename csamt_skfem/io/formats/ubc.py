"""UBC tensor meshes and models, which mining software opens."""

import numpy as np

from ...constants import Array


def ubc_texts(east: Array, north: Array, elevation: Array, values: Array) -> tuple[str, str]:
    """The mesh and the model, from rising edges in m and `values` of shape (east, north, up)."""
    widths = np.diff(east), np.diff(north), np.diff(elevation)[::-1]
    rows = [values.shape, (east[0], north[0], elevation[-1]), *widths]
    mesh = "".join(" ".join(f"{number + 0:.12g}" for number in row) + "\n" for row in rows)
    # The model runs down from the top first, then east, then north.
    ordered = values[:, :, ::-1].transpose(1, 0, 2).ravel()
    return mesh, "".join(f"{value:.6g}\n" for value in ordered)
