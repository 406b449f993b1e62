"""Whole jobs: ensembles on workers, the verdict, experiments, sweeps and forecasts."""
