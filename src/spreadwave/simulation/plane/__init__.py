"""The plain engine's setting on the plane: its grid, the release, the maps, and what is recorded."""
