"""`plot`: the standard pictures of any result, written to files."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

from spreadwave import plots
from spreadwave._arguments import checked
from spreadwave.analysis.fitting.result import Fit
from spreadwave.analysis.forecast.fronts import Forecast
from spreadwave.analysis.forecast.map_result import MapForecast
from spreadwave.analysis.tracking import Tracking, with_profiles
from spreadwave.analysis.uncertainty.result import Uncertainty
from spreadwave.analysis.verdict.validation import Validation
from spreadwave.errors import InputError, suggest
from spreadwave.figures.saving import save
from spreadwave.plots import style
from spreadwave.plots.validation import SIZE as VALIDATION_SIZE
from spreadwave.plots.validation import panels as validation_panels
from spreadwave.storage.output import PICTURES, check_picture, names_folder, unused
from spreadwave.storage.run import Run
from spreadwave.storage.run_parts import row_of
from spreadwave.storage.sweep import Sweep
from spreadwave.theory.sensitivity.effects import Sensitivity
from spreadwave.theory.sensitivity.entries import ALL_YEARS
from spreadwave.theory.speed import Speed, speed

RUN_KINDS = ("fronts", "speeds", "profiles", "spacetime", "animation")
PLANE_KINDS = ("arrival", "chance", "area", "profiles", "animation")
_FEWEST_FRAMES = 20

Panel = Callable[[Any], Any]


@checked
def plot(
    result: Run
    | Sweep
    | Validation
    | Tracking
    | Fit
    | Forecast
    | MapForecast
    | Sensitivity
    | Uncertainty
    | Speed,
    output: str | PathLike[str] | None = None,
    *,
    kind: str | None = None,
    replicate: int | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a result's pictures to the file or folder `output`, and return their names.

    For a run, `kind` is one of fronts, speeds, profiles, spacetime and animation, and `replicate` is the one
    whose profiles are shown. On the plane the usual kinds are arrival, chance, area, profiles and animation.
    For a sweep, `kind` is a column. Without it, all the usual ones are drawn.
    """
    stem = getattr(getattr(result, "path", None), "stem", type(result).__name__.lower())
    in_folder, path = names_folder(output), Path(output or ".")
    if isinstance(result, Run):
        return _plot_run(result, path, stem if in_folder else None, kind, replicate, force)
    if replicate is not None or (kind and not isinstance(result, Sweep)):
        raise InputError(
            f"A {type(result).__name__.lower()} has no such choice. Leave out replicate and kind."
        )
    if in_folder:
        path = unused(path / f"{stem}{f'_{kind}' if kind else ''}.png", force)
    figure = _figure(result, kind)
    check_picture(path, force)
    save(figure, path)
    return [path]


def _plot_run(
    run: Run, path: Path, stem: str | None, kind: str | None, replicate: int | None, force: bool
) -> list[Path]:
    on_plane = run.y is not None
    usual = PLANE_KINDS if on_plane else RUN_KINDS
    known = (*usual, "fronts") if on_plane else usual
    if kind is not None and kind not in known:
        raise InputError(
            f"A run{' on the plane' * on_plane} has no picture called {kind!r}. {suggest(kind, known)}"
        )
    row_of(run, replicate)
    jobs: dict[Path, tuple[str, ...]]
    if stem is not None:
        kinds: tuple[str, ...] = (kind,) if kind else usual
        jobs = {path / f"{stem}_{x}.{'gif' if x == 'animation' else 'png'}": (x,) for x in kinds}
    elif kind == "animation" or (path.suffix.lower() == ".gif" and kind is None):
        jobs = {path: ("animation",)}
    else:
        jobs = {path: (kind,) if kind else usual[:-1]}
    for name, kinds in jobs.items():
        check_picture(name, force, (".gif",) if "animation" in kinds else PICTURES)
    wanted = {x for kinds in jobs.values() for x in kinds}
    few = with_profiles(run, replicate) if "profiles" in wanted else run
    needs_many = few is run and wanted & {"spacetime", "animation"}  # A second rerun would keep no more.
    many = with_profiles(run, replicate, _FEWEST_FRAMES) if needs_many else few
    panels: dict[str, list[Panel]] = {
        "fronts": [lambda ax: plots.fronts(run, ax)],
        "speeds": [lambda ax: plots.speeds(run, ax, theory=speed(run.model))],
        "profiles": [
            lambda ax: plots.profiles(few, ax, replicate=replicate),
            lambda ax: plots.profiles(few, ax, replicate=replicate, log=True),
        ],
        "spacetime": [lambda ax: plots.spacetime(many, ax, replicate=replicate)],
    }
    if on_plane:
        panels |= {
            "arrival": [partial(plots.arrival_map, run, replicate=replicate)],
            "chance": [partial(plots.chance_map, run)],
            "area": [partial(plots.area, run)],
            "profiles": [partial(plots.density_map, few, replicate=replicate)],
        }
    for name, kinds in jobs.items():
        if "animation" in kinds:
            save(_animation(many, replicate), name)
        else:
            save(_side_by_side(run.title, [panel for x in kinds for panel in panels[x]]), name)
    return list(jobs)


def _animation(run: Run, replicate: int | None) -> FuncAnimation:
    figure = Figure((7.0, 4.0))
    figure.subplots_adjust(left=0.1, right=0.97, bottom=0.13, top=0.87)
    if run.y is not None:
        figure.set_figheight(5.5)
        figure.subplots_adjust(right=0.84, bottom=0.08)
    figure.suptitle(style.plain(run.title, 85), size="medium")
    return plots.animation(run, figure.subplots(), replicate=replicate)


def _figure(result: Any, column: str | None) -> Figure:
    if isinstance(result, Validation):
        figure = Figure(VALIDATION_SIZE)
        plots.validation(result, validation_panels(figure, result))
        return figure
    panels: list[Panel]
    if isinstance(result, Sweep):
        columns = [column] if column else _usual_columns(result)
        return _side_by_side(result.title, [partial(plots.sweep, result, column=x) for x in columns])
    if isinstance(result, Speed):
        return _side_by_side("", [partial(plots.range_shape, result)])
    if isinstance(result, Fit):
        return _side_by_side("", [partial(plots.fit, result, tail=tail) for tail in (False, True)])
    if isinstance(result, Tracking):
        panels = [lambda ax: plots.fronts(result.run, ax), lambda ax: plots.front_shape(result, ax)]
        if result.run.model.individuals:  # Their front has no smooth edge to draw.
            panels[1] = lambda ax: plots.speeds(result.run, ax, theory=result.theory)
        return _side_by_side(result.run.title, panels)
    if isinstance(result, Uncertainty):
        panels = [partial(plots.uncertainty, result)]
        if result.right and result.left and not np.array_equal(result.right.speeds, result.left.speeds):
            panels.append(partial(plots.uncertainty, result, side="left"))
        panels += [partial(plots.uncertainty_sources, result)] * (result.status == "estimated")
        return _side_by_side("", panels)
    if isinstance(result, MapForecast):
        return _side_by_side(result.model.title, _map_panels(result))
    if isinstance(result, Forecast):
        panels = [lambda ax: plots.forecast(result, ax)]
        panels += [lambda ax: plots.forecast(result, ax, side="left")] * (not result.model.fronts_mirror)
        panels += [lambda ax: plots.arrival(result, ax)] * bool(result.distance)
    else:
        panels = [lambda ax: plots.sensitivity(result, ax)] * bool(result.parameters)
        panels += [lambda ax: plots.sensitivity(result, ax, state=ALL_YEARS)] * bool(
            result.entries or not panels
        )
    return _side_by_side(result.model.title, panels)


def _map_panels(result: MapForecast) -> list[Panel]:
    limits: dict[str, Any] = {}

    def compared(draw: Callable[..., Any], part: MapForecast, ax: Any) -> None:
        """All at the scale of the first."""
        draw(part, ax).set_title("years and data" if part is result else "years alone", size="medium")
        ax.set(xlim=limits.setdefault("x", ax.get_xlim()), ylim=limits.setdefault("y", ax.get_ylim()))

    if alone := result.years_only:
        return [
            partial(compared, plots.chance_map, result),
            partial(compared, plots.chance_map, alone),
            partial(compared, plots.arrival_map, result),
            partial(plots.area, result),
        ]
    if result.replicates == 1:
        return [partial(plots.arrival_map, result), partial(plots.area, result)]
    early = partial(plots.arrival_map, result, quantile=0.05)
    return [
        partial(plots.chance_map, result),
        partial(plots.area, result),
        partial(plots.arrival_map, result),
        early,
    ]


def _usual_columns(result: Sweep) -> list[str]:
    lopsided = not np.array_equal(result["speed_right"], result["speed_left"], equal_nan=True)
    if "replicates_died" in result.columns:  # Whole individuals have a speed, but no verdict.
        return ["speed_right", *["speed_left"] * lopsided]
    tested = [name for name in ("speed_gap", "verdict") if name in result.columns]
    if result.zero_growth or (result["status"] == "persists").any():  # A band has no c*.
        return ["growth_rate"]
    return ["growth_rate", "speed_right", *["speed_left"] * lopsided, *tested]


def _side_by_side(title: str, panels: list[Panel]) -> Figure:
    across = min(len(panels), 2)
    down = -(-len(panels) // across)
    figure = Figure((0.8 + 5.7 * across, 0.4 + 4.0 * down), layout="constrained")
    # Subfigures, so that one panel's legend or colour bar does not narrow the others.
    for panel, part in zip(panels, figure.subfigures(down, across, squeeze=False).flat, strict=False):
        panel(part.subplots())
    if title:
        figure.suptitle(style.plain(title, 85 * across), size="medium")
    return figure
