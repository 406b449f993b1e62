"""Reading model files, matrices and series; writing and reading runs."""
