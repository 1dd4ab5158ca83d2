"""The compiled CPU backend. Importing its modules loads Numba."""
