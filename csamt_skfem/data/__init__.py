"""Measured data: the one table that holds them, and the shared step that fills it."""
