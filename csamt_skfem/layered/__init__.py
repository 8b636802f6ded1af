"""Analytic fields of a layered earth, in space and in the strike wavenumber."""
