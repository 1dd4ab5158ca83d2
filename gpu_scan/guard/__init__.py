"""See when a null plainly does not fit the matrix, and name the call that does."""
