"""What is modelled: formulas, kernels, environments and transitions. No grid and no files."""
