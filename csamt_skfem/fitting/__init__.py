"""Fit a few numbers of a model file to data, with the inversion's own misfit."""
