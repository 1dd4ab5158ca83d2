"""Run one test: prepare the matrix, scan it, and sample its null."""
