"""The linearisation at zero density: gamma(s), c*, s*, sigma and their sensitivities."""
