"""Invasion speeds of stage-structured populations in fluctuating environments.

The names in `__all__`, and those of `spreadwave.plots`, are the public interface. Each loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spreadwave import plots
    from spreadwave.analysis.convergence import Convergence, convergence
    from spreadwave.analysis.ensemble import simulate
    from spreadwave.analysis.experiments import Tracking, track
    from spreadwave.analysis.forecasts import Forecast, forecast
    from spreadwave.analysis.sweeps import sweep
    from spreadwave.analysis.validation import Validation, validate
    from spreadwave.errors import InputError, RunError, SpreadwaveError
    from spreadwave.files.examples import example, examples
    from spreadwave.files.export import export
    from spreadwave.files.matrices import read_matrices
    from spreadwave.files.model_file import load
    from spreadwave.files.run import Run, open_run
    from spreadwave.files.stored_sweep import Sweep, open_sweep
    from spreadwave.model.core import Model
    from spreadwave.plots.pictures import plot
    from spreadwave.plots.reproduction import PaperFigure, figure
    from spreadwave.theory.sensitivity import Sensitivity, sensitivity
    from spreadwave.theory.speed import Speed, gamma, speed

_HOMES = {
    "analysis.convergence": ("Convergence", "convergence"),
    "analysis.ensemble": ("simulate",),
    "analysis.experiments": ("Tracking", "track"),
    "analysis.forecasts": ("Forecast", "forecast"),
    "analysis.sweeps": ("sweep",),
    "analysis.validation": ("Validation", "validate"),
    "errors": ("InputError", "RunError", "SpreadwaveError"),
    "files.examples": ("example", "examples"),
    "files.export": ("export",),
    "files.matrices": ("read_matrices",),
    "files.model_file": ("load",),
    "files.run": ("Run", "open_run"),
    "files.stored_sweep": ("Sweep", "open_sweep"),
    "model.core": ("Model",),
    "plots.pictures": ("plot",),
    "plots.reproduction": ("PaperFigure", "figure"),
    "theory.sensitivity": ("Sensitivity", "sensitivity"),
    "theory.speed": ("Speed", "gamma", "speed"),
}

__all__ = [
    "Convergence",
    "Forecast",
    "InputError",
    "Model",
    "PaperFigure",
    "Run",
    "RunError",
    "Sensitivity",
    "Speed",
    "SpreadwaveError",
    "Sweep",
    "Tracking",
    "Validation",
    "convergence",
    "example",
    "examples",
    "export",
    "figure",
    "forecast",
    "gamma",
    "load",
    "open_run",
    "open_sweep",
    "plot",
    "plots",
    "read_matrices",
    "sensitivity",
    "simulate",
    "speed",
    "sweep",
    "track",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("spreadwave.plots")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("spreadwave")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"spreadwave.{home}"), name)
    raise AttributeError(f"module 'spreadwave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
