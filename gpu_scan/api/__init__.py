"""The public functions, each a short walk through the stages."""
