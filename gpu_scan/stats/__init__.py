"""Turn block sums into tallies, p-values and a block. Nothing here knows a backend."""
