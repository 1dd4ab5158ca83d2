"""Cells become labels, data and annotations."""
