"""Spread ranges of permutations over workers, and keep their tallies safe."""
