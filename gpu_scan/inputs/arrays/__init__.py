"""Convert any library's matrix, or stack of matrices, to arrays that can be searched."""
