"""Read matrices from the files that people save."""
