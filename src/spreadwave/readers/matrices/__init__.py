"""Projection matrices, in each format that people keep them in."""
