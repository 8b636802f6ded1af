"""Weak forms, their discrete systems and the strike-wavenumber transform."""
