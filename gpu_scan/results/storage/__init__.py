"""Results as JSON records and as CSV."""
