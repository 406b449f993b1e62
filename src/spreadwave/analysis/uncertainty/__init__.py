"""What the data leave open: their sources of doubt, drawn and carried into the theory."""
