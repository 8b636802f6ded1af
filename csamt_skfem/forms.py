"""The weak forms of the 2.5D problem, for fields ∝ exp(ikx + iωt), on a mesh in (y, z).

They are ordinary scikit-fem forms, and the engine derives its matrices from them. Keywords:

    k                  strike wavenumber in 1/m
    zeta               iωμ0 in ohm/m
    sigma              conductivity in S/m, 0 in the air; a number or (cells, quadrature points)
    sigma_y, sigma_z   optional, for anisotropy; `sigma` is then the value along x
    sigma_yz, mu       optional, in edge elements only: for tilted rock, and relative permeability
    jx, jy, jz         impressed current density, for the sources and for recovered fields

For the secondary field, the current is (σ − σ_layered)·E_primary.
"""

from typing import Any

import numpy as np
from skfem import BilinearForm, LinearForm

from .elements import ElementTriHierarchical, ElementTriRotational

__all__ = [
    "ElementTriHierarchical",
    "ElementTriRotational",
    "curl",
    "curl_curl",
    "curl_curl_fields",
    "curl_curl_source",
    "electric",
    "helmholtz_fields",
    "helmholtz_pair",
    "helmholtz_source",
]

Field = Any


def _conductivities(p: Any) -> tuple[Any, Any, Any]:
    return p["sigma"], p.get("sigma_y", p["sigma"]), p.get("sigma_z", p["sigma"])


def _over_gamma(p: Any, sigma: Any) -> tuple[Any, Any]:
    """1/γ² and σ/γ², where γ² = k² + ζσ. In the air at k = 0 they are taken as 0 and 1/ζ."""
    gamma2 = np.asarray(p["k"] ** 2 + p["zeta"] * sigma)
    inverse = np.divide(1, gamma2, out=np.zeros_like(gamma2), where=gamma2 != 0)
    return inverse, np.where(gamma2 != 0, sigma * inverse, 1 / p["zeta"])


@BilinearForm(dtype=complex)
def helmholtz_pair(ex: Field, hx: Field, v: Field, w: Field, p: Any) -> Any:
    """The coupled Helmholtz equations of Ex and Hx, on any pair of continuous elements.

    For k > 0, hold Ex at 0 where only air cells touch it. For k = 0, hold Hx at 0 in all the air.
    """
    sx, sy, sz = _conductivities(p)
    (gy, ay), (gz, az) = _over_gamma(p, sy), _over_gamma(p, sz)
    (ey, ez), (hy, hz), (vy, vz), (wy, wz) = ex.grad, hx.grad, v.grad, w.grad
    electric = ay * ey * vy + az * ez * vz + sx * ex * v
    magnetic = p["zeta"] * (gz * hy * wy + gy * hz * wz + hx * w)
    coupling = 1j * p["k"] * (gz * (hy * vz + wy * ez) - gy * (hz * vy + wz * ey))
    return electric + magnetic + coupling


@LinearForm(dtype=complex)
def helmholtz_source(v: Field, w: Field, p: Any) -> Any:
    """The right-hand side of `helmholtz_pair`."""
    _, sy, sz = _conductivities(p)
    jy, jz = _over_gamma(p, sy)[0] * p["jy"], _over_gamma(p, sz)[0] * p["jz"]
    electric = -p["jx"] * v - 1j * p["k"] * (jy * v.grad[0] + jz * v.grad[1])
    return electric + p["zeta"] * (jy * w.grad[1] - jz * w.grad[0])


def helmholtz_fields(ex: Field, hx: Field, p: Any) -> tuple[Any, ...]:
    """(Ex, Ey, Ez, Hx, Hy, Hz) from the interpolated solution; `p` maps the keywords above.

    Returns:
        The six, in V/m and A/m.
    """
    _, sy, sz = _conductivities(p)
    (gy, ay), (gz, az) = _over_gamma(p, sy), _over_gamma(p, sz)
    ik, zeta, jy, jz = 1j * p["k"], p["zeta"], p.get("jy", 0), p.get("jz", 0)
    return (
        np.asarray(ex),
        gy * (zeta * (hx.grad[1] - jy) - ik * ex.grad[0]),
        gz * (-zeta * (hx.grad[0] + jz) - ik * ex.grad[1]),
        np.asarray(hx),
        -az * ex.grad[1] - ik * gz * (hx.grad[0] + jz),
        ay * ex.grad[0] - ik * gy * (hx.grad[1] - jy),
    )


def electric(at: Field, ax: Field, phi: Field, k: Any) -> tuple[Any, Any, Any]:
    """(−iEx, Ey, Ez) of the potentials; the dot product of a trial's and a test's is E·F.

    Returns:
        The three, at the points of the arguments.
    """
    vector = np.asarray(at)
    return ax + k * phi, vector[0] + phi.grad[0], vector[1] + phi.grad[1]


def curl(at: Field, ax: Field, k: Any) -> tuple[Any, Any, Any]:
    """curl E, its last two components divided by i. The scalar potential drops out exactly.

    Returns:
        Its x, y and z components, at the points of the arguments.
    """
    vector = np.asarray(at)
    return at.curl, ax.grad[1] - k * vector[1], k * vector[0] - ax.grad[0]


@BilinearForm(dtype=complex)
def curl_curl(at: Field, ax: Field, phi: Field, ft: Field, fx: Field, psi: Field, p: Any) -> Any:
    """Maxwell's equations for (Ey, Ez) = at + ∇phi and Ex = i(ax + k·phi).

    `at` is an edge element and the others continuous. Writing gradients apart keeps the system
    well conditioned at low frequency and lets the air be a true insulator; it needs a gauge.
    """
    curls = zip(curl(at, ax, p["k"]), curl(ft, fx, p["k"]), strict=True)
    trial, test = electric(at, ax, phi, p["k"]), electric(ft, fx, psi, p["k"])
    currents = zip(_conductivities(p), trial, test, strict=True)
    tilted = p.get("sigma_yz", 0) * (trial[1] * test[2] + trial[2] * test[1])
    conduction = sum(s * e * f for s, e, f in currents) + tilted
    return sum(a * b for a, b in curls) / p.get("mu", 1) + p["zeta"] * conduction


@LinearForm(dtype=complex)
def curl_curl_source(ft: Field, fx: Field, psi: Field, p: Any) -> Any:
    """The right-hand side of `curl_curl`."""
    x, y, z = electric(ft, fx, psi, p["k"])
    return -p["zeta"] * (p["jy"] * y + p["jz"] * z - 1j * p["jx"] * x)


def curl_curl_fields(at: Field, ax: Field, phi: Field, p: Any) -> tuple[Any, ...]:
    """(Ex, Ey, Ez, Hx, Hy, Hz) from the interpolated potentials. E holds in the earth only.

    Returns:
        The six, in V/m and A/m.
    """
    (x, y, z), (cx, cy, cz) = electric(at, ax, phi, p["k"]), curl(at, ax, p["k"])
    zeta = p["zeta"] * p.get("mu", 1)
    return 1j * x, y, z, -cx / zeta, -1j * cy / zeta, -1j * cz / zeta
