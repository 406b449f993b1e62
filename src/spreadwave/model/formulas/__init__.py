"""Formulas and Python functions of the year and the local density."""
