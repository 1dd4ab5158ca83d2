"""Define the ways in which a matrix may hold no block. `table.py` lists them."""
