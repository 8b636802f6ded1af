"""Plan the work, run it to tolerance and label the results."""
