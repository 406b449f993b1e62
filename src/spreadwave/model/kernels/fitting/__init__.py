"""Kernels fitted to field data: the data, each family's law of them, the best fit and its uncertainty."""
