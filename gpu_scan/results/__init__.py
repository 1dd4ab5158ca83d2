"""Stage 7: what a caller gets back, and its text, HTML and plots."""
