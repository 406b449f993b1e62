"""How the theory's results respond to parameters and to matrix entries."""
