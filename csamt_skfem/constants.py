"""Physical constants, component names and the array alias."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

MU0 = 4e-7 * math.pi
LIGHT_SPEED = 299_792_458.0
# The standard deviation of a normal variable over the median of its size.
NORMAL_SPREAD = 1.4826
COMPONENTS = ("ex", "ey", "ez", "hx", "hy", "hz")
EX, EY, EZ, HX, HY, HZ = range(6)
# 0 for the components that are even in x about a source along strike, 1 for the odd ones.
PARITY = np.array([0 if component in (EX, HY, HZ) else 1 for component in range(6)])
# The components that a result holds, and each transfer function as one of them over another.
FIELDS = ("ex", "ey", "hx", "hy", "hz")
RATIOS = {"zxy": ("ex", "hy"), "zyx": ("ey", "hx"), "tzy": ("hz", "hy")}
# The columns of a table of soundings that hold the ends of the wire.
TRANSMITTER = ["ax", "ay", "bx", "by"]
# The column that marks the rows of a table which were modelled with displacement currents.
WAVES = "displacement_currents"


def impedivity(frequency: Any) -> Any:
    """ζ = iωμ0 in ohm/m, for a frequency (or an array of them) in Hz."""
    return 2j * math.pi * MU0 * frequency


def admittivity(frequency: Any) -> Any:
    """iωε0 in S/m: what displacement currents add to the conductivity of free space."""
    return 2j * math.pi * frequency / (MU0 * LIGHT_SPEED**2)


def air_wavenumber(frequency: Any) -> Any:
    """ω/c in 1/m."""
    return 2 * math.pi * frequency / LIGHT_SPEED


def has_waves(rows: Any) -> bool:
    """Whether a table says that displacement currents belong to it."""
    return WAVES in rows and bool(rows[WAVES].eq(True).any())


# The suffix of the file that names the others of a MARE2DEM project.
PROJECT = ".resistivity"
# Each element of the impedance and the tipper: its upper component, and the one that divides it.
TRANSFERS = {
    f"{prefix}{axis}": (upper, lower)
    for prefix, upper in (("zx", EX), ("zy", EY), ("tz", HZ))
    for axis, lower in (("x", HX), ("y", HY))
}
