"""The work that follows an inversion: reopen it, redraw it, review its data, and compare it."""
