"""Transform a matrix's values, and round them to integers."""
