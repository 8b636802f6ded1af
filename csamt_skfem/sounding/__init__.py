"""Apparent resistivities, zones, corrections and survey design."""

from .apparent import add_apparent, apparent_table
from .corrections import correct_source, plane_wave_equivalent, source_factor
from .definitions import WideField, from_e, from_hz, from_impedance, wide_field, zone
from .equivalent import equivalent_earth, fit_layers
from .roots import Estimate
from .static_shift import shift_from_hz, shift_from_neighbours
from .survey_design import anomaly_by_offset

__all__ = [
    "Estimate",
    "WideField",
    "add_apparent",
    "anomaly_by_offset",
    "apparent_table",
    "correct_source",
    "equivalent_earth",
    "fit_layers",
    "from_e",
    "from_hz",
    "from_impedance",
    "plane_wave_equivalent",
    "shift_from_hz",
    "shift_from_neighbours",
    "source_factor",
    "wide_field",
    "zone",
]
