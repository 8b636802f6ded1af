"""Whole surveys: many lines, each in its own frame, and then together on one map."""
