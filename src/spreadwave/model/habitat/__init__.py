"""Fields over space that rates, kernels and releases may read."""
