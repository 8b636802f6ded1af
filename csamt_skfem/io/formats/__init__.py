"""One module per file format. Each only parses, and hands on what the file states."""
