"""What was found, and how far the data support it."""
