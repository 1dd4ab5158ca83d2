"""Stage 5: from block sums to tallies, p-values and the block. Nothing here knows a backend."""
