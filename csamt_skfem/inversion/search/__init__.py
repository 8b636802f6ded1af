"""The iterations that minimise it."""
