"""Our weak forms on your own scikit-fem Basis: a line current over a half-space."""

import numpy as np
import skfem
from scipy.special import kv

from csamt_skfem.forms import helmholtz_pair

sigma, frequency, offset = 0.01, 100.0, 800.0
zeta = 2j * np.pi * frequency * 4e-7 * np.pi

axis = 60 * np.sinh(np.linspace(-7.5, 7.5, 25))
mesh = skfem.MeshTri.init_tensor(axis, axis)
basis = skfem.Basis(mesh, skfem.ElementTriP3() * skfem.ElementTriP3())
earth = basis.global_coordinates()[1] > 0
matrix = helmholtz_pair.assemble(basis, k=0.0, zeta=zeta, sigma=sigma * earth)

# One ampere along strike at the origin. At k = 0 it drives Ex alone, so Hx is held at zero.
(ex_dofs, hx_dofs), (scalar, _) = basis.split_indices(), basis.split_bases()
load = np.zeros(basis.N, complex)
load[ex_dofs] = -scalar.point_source(np.zeros(2))
held = np.union1d(basis.get_dofs().all(), hx_dofs)
solution = skfem.solve(*skfem.condense(matrix, load, D=held))

ex = (scalar.probes(np.array([[offset], [1e-6]])) @ solution[ex_dofs])[0]
g = offset * np.sqrt(zeta * sigma)
exact = -(1 - g * kv(1, g)) / (np.pi * sigma * offset**2)
error = abs(ex / exact - 1)
print(f"Ex = {ex:.5g} V/m, {error:.3%} from the closed form")
