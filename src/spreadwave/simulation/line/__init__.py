"""The plain engine's setting on the line: its grid, the release, the habitat, and what is recorded."""
