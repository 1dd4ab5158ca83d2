"""Bytes become lines, cells and numbers."""
