"""Stage 5: spread ranges of permutations over workers, and keep their tallies safe."""
