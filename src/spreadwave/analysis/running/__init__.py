"""Workers, progress and resuming."""
