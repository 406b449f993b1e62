"""One replicate of the nonlinear model. Start at equation.py: the plain engine, which defines every result.

`moving_window` is a compiled shortcut to the same fronts, and engines.py chooses between the two.
"""
