"""Define the integer problem, and the search that every backend follows."""
