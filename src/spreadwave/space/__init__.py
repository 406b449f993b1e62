"""Grids, edges and convolution. Nothing here knows about stages or rates."""
