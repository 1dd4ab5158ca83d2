"""Stage 1: check what the caller passed, and turn the matrix into integers."""
