"""Turn measurements from a file's axes to the section's, and back."""

import numpy as np
import pandas as pd

from ..constants import Array
from .columns import NOTHING, SITE
from .maps import true_north
from .stated import doubt, given, has

# Sensors within this many degrees of the section's axes mix in at most 3 % of the other mode.
_NEARLY_ALIGNED = 10.0
_TURN_IF_EX_ALONG = {"strike": 0.0, "line": -90.0}


def to_section(rows: pd.DataFrame, place: str, x_axis: str, ex_along: str | None) -> pd.DataFrame:
    """The rows in the section's axes, with `turn`: the degrees from the file's x towards its y."""
    if x_axis == "section" and has(rows, "azimuth"):
        along = np.abs(np.cos(np.radians(rows.azimuth - rows.y_azimuth))) > 0.7
        return rows.assign(mode=given(rows, "mode", np.where(along, "yx", "xy")))
    hand = np.sign(np.sin(np.radians(rows.y_azimuth - rows.x_azimuth))).to_numpy()
    on_a_line = given(rows, "on_a_line", False).to_numpy(bool)
    strike = np.full(len(rows), np.nan)
    if on_a_line.any():
        north = true_north(given(rows, "crs", "").iloc[0], *rows[["map_x", "map_y"]].to_numpy().T)
        strike = 90 - rows.x_azimuth.to_numpy() - north
    wanted = strike - given(rows, "rotation").to_numpy(float)
    if ex_along is None and has(rows, "turn"):
        turn = wanted = given(rows, "turn", 0.0).to_numpy(float)
    elif ex_along is None and np.isfinite(wanted).all():
        turn = _common_quarters(wanted)
        if x_axis == "line" and not np.any(turn % 180):
            doubt(place, "its sensors' heading puts Ex across the line; see --ex-along line")
    else:
        turn = wanted = np.full(len(rows), _TURN_IF_EX_ALONG.get(ex_along or x_axis, 0.0))
        if ex_along is None and x_axis != "section":
            mode = "yx (TM)" if x_axis == "line" else "xy (TE)"
            other = "strike" if x_axis == "line" else "line"
            doubt(
                place,
                f"Ex is taken along {'the line' if x_axis == 'line' else 'strike'}, which makes it "
                f"the mode {mode}; see --ex-along {other}",
            )
    rows, made = turned(rows, wanted, turn)
    left = (wanted - made + 180) % 360 - 180
    if (askew := np.abs(left) > _NEARLY_ALIGNED).any():
        doubt(
            place,
            f"the axes of {rows.station[askew].nunique()} station(s) lie up to "
            f"{np.abs(left).max():.0f}° from the line's and cannot be rotated without the full "
            "tensor, so each mode holds some of the other; see --ex-along",
        )
    if "on_a_line" in rows and not on_a_line.any() and has(rows, "rotation"):
        # A lone station has no line, so its own axes set the section's on the map.
        x_azimuth = 90 - rows.rotation - made
        rows = rows.assign(x_azimuth=x_azimuth, y_azimuth=x_azimuth - 90)
    in_section = np.where(rows["mode"] == "yx", 90.0, 0.0) - left
    return rows.assign(
        turn=made,
        rotation=given(rows, "rotation", strike - made),
        azimuth=rows.x_azimuth + hand * in_section,
    )


def _common_quarters(wanted: Array) -> Array:
    """Quarter turns that leave all stations askew to the same side, so that no mode flips."""
    askew = np.angle(np.exp(4j * np.radians(wanted)).mean(), deg=True) / 4
    return np.asarray(90 * np.round((wanted - askew) / 90))


def turned(rows: pd.DataFrame, wanted: Array, quarters: Array) -> tuple[pd.DataFrame, Array]:
    """The rows in axes turned by `wanted` degrees, and the turn that each row really got.

    That is `quarters`, a multiple of 90°, where the tensor is not whole.
    """
    quarters = 90 * np.round(quarters / 90)
    rows = _exchanged(rows, quarters)
    partner = _partners(rows)
    whole = (partner >= 0) & np.all(
        [
            (rows.impedance.notna() & rows.diagonal.notna() & rows.has_phase & rows.good).iloc[at]
            for at in (slice(None), partner)
        ],
        axis=0,
    )
    rest = np.where(whole, wanted - quarters, 0.0)
    return (_rotated(rows, partner, rest) if rest.any() else rows), quarters + rest


def _exchanged(rows: pd.DataFrame, quarters: Array) -> pd.DataFrame:
    """A quarter turn only renames the components, and reverses some."""
    electric = np.where(rows["mode"] == "yx", 90, 0)
    e_angle, h_angle = (electric - quarters) % 360, (90 - electric - quarters) % 360
    return rows.assign(
        mode=np.where(e_angle % 180 == 0, "xy", "yx"),
        e_phase=given(rows, "e_phase") + 180 * (e_angle >= 180),
        h_phase=given(rows, "h_phase") + 180 * (h_angle >= 180),
        tipper=rows.tipper * np.where(h_angle >= 180, -1, 1),
    )


def _partners(rows: pd.DataFrame) -> Array:
    """The position of the row with the other mode of the same tensor, or −1."""
    keys = rows[[*SITE, "frequency", "mode"]].reset_index(drop=True)
    keys["repeat"] = keys.groupby(list(keys)).cumcount()
    other = keys.assign(mode=np.where(keys["mode"] == "xy", "yx", "xy"))
    return np.asarray(pd.MultiIndex.from_frame(keys).get_indexer(pd.MultiIndex.from_frame(other)))


def _rotated(rows: pd.DataFrame, partner: Array, degrees: Array) -> pd.DataFrame:
    """R·Z·Rᵀ and T·Rᵀ, written for rows of (Zxy, Zxx, Tzy) and (−Zyx, Zyy, Tzx)."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    z, d, t = (rows[name].to_numpy(complex) for name in ("impedance", "diagonal", "tipper"))
    dz, dd, dt = (
        given(rows, name).to_numpy(float) for name in ("error", "diagonal_error", "tipper_error")
    )
    dz = dz * np.abs(z)
    dd = np.where(np.isnan(dd), dz, dd)

    def mixed(own: Array, other: Array) -> Array:
        return c**2 * own + s**2 * own[partner] + c * s * (other[partner] - other)

    def spread(own: Array, other: Array) -> Array:
        terms = [c**2 * own, s**2 * own[partner], c * s * other[partner], c * s * other]
        return np.asarray(np.linalg.norm(terms, axis=0))

    impedance = mixed(z, d)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = spread(dz, dd) / np.abs(impedance)
    new = {
        "impedance": impedance,
        "diagonal": mixed(d, -z),
        "tipper": c * t + np.where(rows["mode"] == "xy", -s, s) * t[partner],
        "error": error,
        "diagonal_error": spread(dd, dz),
        "tipper_error": np.hypot(c * dt, s * dt[partner]),
        # These belong to the sensors as they lay.
        **dict.fromkeys(("rho_file", "e", "h", "e_phase", "h_phase"), np.nan),
    }
    kept = {name: given(rows, name, NOTHING if name == "tipper" else np.nan) for name in new}
    return rows.assign(**{name: np.where(degrees == 0, kept[name], new[name]) for name in new})
