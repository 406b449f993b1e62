"""The nonlinear equation on a grid: convolution, one step, front tracking and one replicate."""
