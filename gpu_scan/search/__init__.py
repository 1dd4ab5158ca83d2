"""Stage 2: the integer problem, and the definition of the search that every backend follows."""
