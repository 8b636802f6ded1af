"""Independent answers: empymod for layers, and the reference tables."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import csamt_skfem as cs

CASES = Path(__file__).parent / "cases"
FIELDS = ("ex", "ey", "hx", "hy", "hz")
# empymod puts a point on an interface in the layer above it.
JUST_BELOW = 1e-5


def _horizontal_and_vertical(material, frequency):
    if isinstance(material, cs.ColeCole):
        term = (2j * np.pi * frequency * material.tau) ** material.exponent
        factor = 1 - material.chargeability * term / (1 + term)
        return factor * _horizontal_and_vertical(material.rho0, frequency)
    pair = (material.x, material.z) if isinstance(material, cs.Anisotropic) else (material,) * 2
    return np.array(pair, complex)


def _dipoles(source, nodes):
    if isinstance(source, cs.Dipole):
        angle = np.radians(source.azimuth)
        return source.path, source.moment * np.array([[np.cos(angle), np.sin(angle)]])
    along, weight = np.polynomial.legendre.leggauss(nodes)
    segments = list(itertools.pairwise(source.path))
    positions = [a + np.outer((along + 1) / 2, b - a) for a, b in segments]
    moments = [source.current * np.outer(weight / 2, b - a) for a, b in segments]
    return np.vstack(positions), np.vstack(moments)


def empymod_fields(earth, source, frequency, x, y, depth=0.0, nodes=15):
    """(Ex, Ey, Hx, Hy, Hz) at one frequency and depth; shape (points, 5)."""
    import empymod

    rho = np.array(
        [[1e14, 1e14], *(_horizontal_and_vertical(m, frequency) for m in earth.resistivity)]
    )
    positions, moments = _dipoles(source, nodes)
    offsets = np.column_stack([x, y])[:, None] - positions
    fields = np.zeros((len(x), 5), complex)
    for (column, receiver), axis in itertools.product(enumerate((1, 2, 4, 5, 6)), (0, 1)):
        if not moments[:, axis].any():
            continue
        # H is continuous across the ground, and empymod's kernel behaves better just above it.
        level = 0.0 if receiver > 3 and not depth else JUST_BELOW
        unit = empymod.dipole(
            src=[0, 0, JUST_BELOW],
            rec=[*offsets.reshape(-1, 2).T, depth or level],
            depth=[0, *earth.interfaces],
            res={"res": np.abs(rho[:, 0]), "func_eta": lambda *_: tuple(1 / rho.T[:, None])},
            freqtime=frequency,
            ab=10 * receiver + axis + 1,
            xdirect=False,
            htarg={"dlf": "key_401_2009" if depth else "wer_201_2018"},
            verb=0,
        )
        fields[:, column] += np.reshape(unit, offsets.shape[:2]) @ moments[:, axis]
    return fields


def empymod_result(earth, model, nodes=15):
    """The fields of a model's survey over `earth`; shape (sources, frequencies, stations, 5)."""
    x, y = model.survey.stations.positions
    return np.array(
        [
            [empymod_fields(earth, s, f, x, y, nodes=nodes) for f in model.survey.frequencies]
            for s in model.sources
        ]
    )


def fields_of(result):
    return np.stack([result[name].values for name in FIELDS], axis=-1)


def field_error(got, want):
    """The worst of the errors in the E and H vectors and half that in Hz, for each value."""
    miss, norm = got - want, lambda a: np.linalg.norm(a, axis=-1)
    vertical = np.abs(miss[..., 4]) / np.maximum(np.abs(want[..., 4]), 0.1 * norm(want[..., 2:4]))
    vectors = [norm(miss[..., part]) / norm(want[..., part]) for part in (slice(2), slice(2, 4))]
    return np.max([*vectors, vertical / 2], axis=0)


def case_error(table, name):
    """The worst error of a table shaped like responses.csv against a case's reference."""
    reference = pd.read_csv(CASES / f"{name}.csv")
    reference = reference[reference.frequency.isin(table.frequency)].astype(float)
    ours = reference[["frequency", "x", "y"]].merge(table, how="left")

    def values(rows, names):
        columns = [rows[n] if n in rows else rows[f"{n}_re"] + 1j * rows[f"{n}_im"] for n in names]
        return np.column_stack(columns)

    if "ex_re" in reference:
        return field_error(values(ours, FIELDS), values(reference, FIELDS)).max()
    names = [name for name in ("zxy", "zyx", "tzy") if f"{name}_re" in reference]
    got, want = (values(rows, names) for rows in (ours, reference))
    return max(np.abs(got[:, :2] / want[:, :2] - 1).max(), np.abs(got - want)[:, 2:].max(initial=0))


def as_bodies(earth):
    """Keys of a model whose deeper layers are bodies in a half-space, so that they get meshed."""
    bodies = [
        cs.structures.horizon([(0, top)], rho, name=f"layer at {top:g}")
        for top, rho in zip(earth.interfaces, earth.resistivity[1:], strict=True)
    ]
    return {"earth": cs.Earth(resistivity=earth.resistivity[:1]), "bodies": bodies}
