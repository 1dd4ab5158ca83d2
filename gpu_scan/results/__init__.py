"""Hold what a caller gets back, with its text, HTML and plots."""
