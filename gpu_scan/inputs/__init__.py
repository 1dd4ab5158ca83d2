"""Check what the caller passed, and turn the matrix into integers."""
