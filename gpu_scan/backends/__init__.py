"""Make batches of null matrices and climb on them. Nothing here knows a p-value."""
