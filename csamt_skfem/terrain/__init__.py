"""Ground that varies in both directions, as a flat earth whose coordinates are bent to it."""
