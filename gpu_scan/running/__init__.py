"""Stage 6: spread ranges of permutations over workers, and keep their tallies safe."""
