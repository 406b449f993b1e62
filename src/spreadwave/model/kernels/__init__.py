"""Dispersal kernels: their shapes, mixtures and moment generating functions."""
