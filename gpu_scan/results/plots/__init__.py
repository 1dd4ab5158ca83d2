"""Pictures of results and of power studies."""
