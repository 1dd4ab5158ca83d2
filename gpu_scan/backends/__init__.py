"""Stage 4: make batches of null matrices and climb on them. Nothing here knows a p-value."""
