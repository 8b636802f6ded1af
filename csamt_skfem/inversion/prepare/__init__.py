"""Before the fit: choose and judge the data, and find the source and the start."""
