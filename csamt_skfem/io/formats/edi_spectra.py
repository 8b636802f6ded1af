"""Transfer functions from the cross-power matrices of an EDI spectra section."""

import numpy as np

from ...constants import Array
from ...errors import InputError
from .edi_blocks import Block

_OUTPUTS = {"EX": ("ZXX", "ZXY"), "EY": ("ZYX", "ZYY"), "HZ": ("TX", "TY")}
# A cross-power matrix of H with a condition number above this has one polarisation only.
_SINGULAR = 1e12


def transfer_functions(
    spectra: list[Block], channels: list[str], empty: float, place: str
) -> dict[str, Array]:
    """Each element, such as ZXY or TX, and its variance as ZXY.VAR, over the frequencies.

    `channels` holds the type of each row of the matrices. A second HX and HY, or RX and RY, are
    the remote reference.
    """
    if not {"HX", "HY"} <= set(channels):
        raise InputError(place, "has spectra without the channels HX and HY")
    local = [channels.index(name) for name in ("HX", "HY")]
    remote = [
        max(n for n, name in enumerate(channels) if name in (f"H{a}", f"R{a}", f"RH{a}", f"RRH{a}"))
        for a in "XY"
    ]
    power = np.array([_hermitian(block.values(empty, len(channels) ** 2)) for block in spectra])
    averages = np.array([block.number("AVGT") for block in spectra])

    def between(rows: list[int], columns: list[int]) -> Array:
        return power[:, np.array(rows)[:, None], columns]

    inputs = np.nan_to_num(between(local, remote))
    solvable = (np.linalg.cond(inputs) < _SINGULAR)[:, None, None]
    inverse = np.where(solvable, np.linalg.inv(np.where(solvable, inputs, np.eye(2))), np.nan)
    gain = np.einsum("fji,fjk,fki->fi", inverse.conj(), between(remote, remote), inverse).real
    found = {}
    for output, names in _OUTPUTS.items():
        if output not in channels:
            continue
        own = [channels.index(output)]
        transfer = (between(own, remote) @ inverse)[:, 0]
        # The power of the output less its prediction, shared among the averaged estimates.
        weights = np.column_stack([np.ones(len(power)), -transfer])
        joint = between(own + local, own + local)
        residual = np.abs(np.einsum("fi,fij,fj->f", weights, joint, weights.conj()))
        for n, name in enumerate(names):
            found[name] = transfer[:, n]
            found[f"{name}.VAR"] = residual * gain[:, n] / np.where(averages > 0, averages, np.nan)
    return found


def _hermitian(values: Array) -> Array:
    """⟨a b*⟩ from real parts below the diagonal and imaginary parts above it."""
    packed = values.reshape(-1, int(np.sqrt(len(values))))
    lower = np.tril(packed, -1) + 1j * np.triu(packed, 1).T
    return np.asarray(lower + lower.conj().T + np.diag(np.diag(packed)))
