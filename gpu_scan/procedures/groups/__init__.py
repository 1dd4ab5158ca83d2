"""The search for groups of samples behind `biclusters`, with all its tuned rules."""
