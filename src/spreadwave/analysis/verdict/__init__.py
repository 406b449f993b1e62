"""The test of the linearization conjecture."""
