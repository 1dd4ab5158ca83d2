"""Match sample sheets and annotations to the rows and columns of a matrix."""
