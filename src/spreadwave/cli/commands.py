"""The commands. Each is the function of the same name in `spreadwave`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import spreadwave
from spreadwave.cli import arguments
from spreadwave.cli.arguments import (
    Force,
    Json,
    Margin,
    ModelPath,
    Output,
    Replicates,
    Resume,
    Scheduler,
    Settings,
    StoredPath,
    Workers,
    Years,
)
from spreadwave.cli.console import (
    forecast_maps_path,
    is_stored,
    open_model,
    open_stored,
    output_path,
    picture_path,
    show,
    stored_path,
    table_path,
)
from spreadwave.cli.fit_command import fit
from spreadwave.errors import InputError
from spreadwave.storage.output import PICTURES, check_picture, names_folder, unused


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave out to list them.")] = None,
    output: Output = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """List the shipped models, or write a commented copy of one."""
    if name is not None:
        from spreadwave.storage.examples import data_files

        path = spreadwave.example(name, output, force=force)
        show(None, as_json, [path, *(path.with_name(data.name) for data in data_files(name))])
    elif as_json:
        print(json.dumps({"examples": spreadwave.examples()}))
    else:
        from spreadwave.report import text_table

        print(text_table(list(spreadwave.examples().items())))
        print("\nWrite a copy with `spreadwave example NAME`, then run `spreadwave validate NAME.toml`.")


def inspect(
    source: Annotated[Path, Argument(metavar="FILE", help="A file of matrices, a table or a map.")],
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="List only these rows. Repeatable.")
    ] = None,
    as_json: Json = False,
) -> None:
    """What a data file holds, and how a model file uses it."""
    show(spreadwave.inspect(source, where=arguments.parse_where(where)), as_json)


def speed(
    source: ModelPath,
    settings: Settings = None,
    tolerance: Annotated[float, Option(metavar="SHARE", help="The relative standard error to reach.")] = 1e-3,
    years: Years = None,
    burn_in: Annotated[int | None, Option(metavar="N", help="First years of a series to leave out.")] = None,
    output: Output = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """The linear theory: gamma(0), c*, s* and sigma.

    On a uniform plane it also draws the shape of the range.
    """
    model = open_model(source, settings)
    result = spreadwave.speed(model, tolerance=tolerance, years=years, burn_in=burn_in)
    files = []
    if result.shape or output:
        files = spreadwave.plot(
            result, picture_path(output, f"{source.stem}_shape", source, force), force=force
        )
    show(result, as_json, files)


def simulate(
    source: ModelPath,
    output: Output = None,
    settings: Settings = None,
    replicates: Replicates = None,
    replicate: Annotated[int | None, Option(metavar="K", help="Run this one alone, with profiles.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate the nonlinear ensemble, and store it."""
    model, stem = open_model(source, _with_replicates(settings, replicates), runnable=True), source.stem
    if replicate is not None:
        stem += f"_replicate{replicate}"
    elif is_stored(source) and resume:
        output = output or str(source)
    elif is_stored(source):
        stem += "_rerun"
    path = stored_path(output, stem, source)
    options: dict[str, Any] = {"workers": workers, "client": scheduler, "resume": resume, "force": force}
    show(spreadwave.simulate(model, path, replicate=replicate, **options), as_json, [path])


def validate(
    source: Annotated[Path, Argument(metavar="MODEL|RUN.h5", help="A model to simulate, or a stored run.")],
    output: Output = None,
    settings: Settings = None,
    replicates: Replicates = None,
    margin: Margin = 0.01,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Test whether the front moves at c*: a verdict and a picture.

    -o names the run or the picture, and the other goes beside it.
    """
    settings = _with_replicates(settings, replicates)
    if is_stored(source):
        _refuse_changes(source, settings)
        run, stored = spreadwave.open_run(source), []
        picture = picture_path(output, f"{source.stem}_validation", source, force)
        result = spreadwave.validate(run, margin=margin)
    else:
        model = open_model(source, settings, runnable=True)
        from spreadwave.analysis.verdict.on_the_plane import straight_front

        line = straight_front(model)  # Its run must not take the name of the plane's own.
        stored = [stored_path(output, source.stem + "_straight" * (line is not model), source)]
        picture = unused(stored[0].with_suffix(".png"), force)
        if stored[0].suffix.lower() in PICTURES:
            picture, stored = stored[0], [stored[0].with_suffix(".h5")]
            check_picture(picture, force)
        options: dict[str, Any] = {"workers": workers, "client": scheduler, "resume": resume, "force": force}
        result = spreadwave.validate(line, stored[0], margin=margin, **options)
    show(result, as_json, [*stored, *spreadwave.plot(result, picture, force=force)])


def forecast(
    source: ModelPath,
    time: Annotated[
        int | None, Option(metavar="T", help="Forecast the front, or the map, at this step.")
    ] = None,
    distance: Annotated[
        float | None, Option(metavar="D", help="On the line: the arrival at this distance.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
    uncertainty: Annotated[
        bool, Option("--uncertainty", help="Add what the data leave open to the years' own variation.")
    ] = False,
    replicates: Annotated[
        int | None,
        Option(metavar="N", help="The size of a full ensemble: 1,000; on the plane run.replicates, or 200."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Where the front will be, or when it will arrive. On the plane, as maps."""
    model, picture = (
        open_model(source, settings),
        picture_path(output, f"{source.stem}_forecast", source, force),
    )
    maps = forecast_maps_path(picture, uncertainty, force) if model.is_plane else None
    result = spreadwave.forecast(
        model,
        time,
        distance,
        uncertainty=uncertainty,
        replicates=replicates,
        workers=workers,
        client=scheduler,
    )
    files = spreadwave.plot(result, picture, force=force)
    if maps and isinstance(result, spreadwave.MapForecast):
        files += spreadwave.export(result, maps, force=force)
    show(result, as_json, files)


def sensitivity(
    source: ModelPath,
    output: Output = None,
    settings: Settings = None,
    years: Years = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Rank parameters and matrix entries by their effect on c*."""
    model = open_model(source, settings)
    picture = picture_path(output, f"{source.stem}_sensitivity", source, force)
    result = spreadwave.sensitivity(model, years=years)
    show(result, as_json, spreadwave.plot(result, picture, force=force))


def uncertainty(
    source: ModelPath,
    output: Output = None,
    settings: Settings = None,
    draws: Annotated[int, Option(metavar="N", help="Models to draw from what the data allow.")] = 1000,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """What the data leave open: intervals for c*, and their sources."""
    model = open_model(source, settings)
    picture = picture_path(output, f"{source.stem}_uncertainty", source, force)
    result = spreadwave.uncertainty(model, draws=draws, workers=workers, client=scheduler)
    show(result, as_json, spreadwave.plot(result, picture, force=force))


def sweep(
    source: ModelPath,
    over: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="An axis: first:last:count, or a,b,c. Repeatable.")
    ],
    simulate: Annotated[bool, Option("--simulate", help="Also simulate each point, for a verdict.")] = False,
    output: Output = None,
    settings: Settings = None,
    years: Years = None,
    margin: Margin = 0.01,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """The theory, or the verdict, over a grid of values."""
    model, axes = open_model(source, settings), arguments.parse_axes(over)
    path = stored_path(output, f"{source.stem}_sweep", source)
    options: dict[str, Any] = {"workers": workers, "client": scheduler, "resume": resume, "force": force}
    result = spreadwave.sweep(model, axes, path, simulate=simulate, years=years, margin=margin, **options)
    table = spreadwave.export(result, table_path(path.with_suffix(".csv"), force), force=force)
    picture = spreadwave.plot(result, unused(path.with_suffix(".png"), force), force=force)
    show(result, as_json, [path, *table, *picture])


def track(
    source: Annotated[Path, Argument(metavar="MODEL|RUN.h5", help="A model to simulate, or a stored run.")],
    output: Output = None,
    settings: Settings = None,
    workers: Workers = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Each tracker's speed, and the front's shape against s*."""
    if is_stored(source):
        _refuse_changes(source, settings)
    subject = (
        spreadwave.open_run(source) if is_stored(source) else open_model(source, settings, runnable=True)
    )
    picture = picture_path(output, f"{source.stem}_tracking", source, force)
    result = spreadwave.track(subject, workers=workers)
    show(result, as_json, spreadwave.plot(result, picture, force=force))


def convergence(
    source: ModelPath,
    settings: Settings = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Replicates to rerun: 3, or with individuals 100.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Rerun with half the spacing and a wider window."""
    model = open_model(source, settings, runnable=True)
    show(spreadwave.convergence(model, replicates=replicates), as_json)


def plot(
    source: StoredPath,
    output: Output = None,
    kind: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="fronts, speeds, profiles, spacetime or animation; on the plane arrival, chance or area; "
            "or a sweep's column.",
        ),
    ] = None,
    replicate: Annotated[int | None, Option(metavar="K", help="Whose profiles to show.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Draw a stored run or sweep."""
    result = open_stored(source)
    show(None, as_json, spreadwave.plot(result, output, kind=kind, replicate=replicate, force=force))


def export(source: StoredPath, output: Output = None, force: Force = False, as_json: Json = False) -> None:
    """Write a stored run or sweep as tidy CSV, and its maps as GeoTIFF."""
    result = open_stored(source)
    path = output_path(output, f"{source.stem}.csv", source)
    if names_folder(output):
        path = table_path(path, force)
    show(None, as_json, spreadwave.export(result, path, force=force))


def figure(
    number: Annotated[int, Argument(metavar="N", help="1, 2, 3 or 4.")],
    output: Annotated[str | None, Option("--output", "-o", metavar="DIR", help="A folder.")] = None,
    data: Annotated[Path | None, Option(metavar="FILE", help="For Figure 4: calathea.rda.")] = None,
    ant: Annotated[
        list[str] | None,
        Option(metavar="SHARE:DISTANCE", help="For Figure 4: an ant's share and mean distance. Repeatable."),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Reproduce a figure of Schreiber & Ryan (2011)."""
    ants, changes = [arguments.parse_ant(text) for text in ant or ()], arguments.parse_settings(settings)
    options: dict[str, Any] = {"workers": workers, "client": scheduler, "resume": resume, "force": force}
    result = spreadwave.figure(number, output, data=data, ants=ants, settings=changes, **options)
    show(result, as_json, result.files)


def _with_replicates(settings: list[str] | None, replicates: int | None) -> list[str] | None:
    return settings if replicates is None else [*(settings or ()), f"run.replicates={replicates}"]


def _refuse_changes(source: Path, settings: list[str] | None) -> None:
    if settings:
        raise InputError(
            f"--set {settings[0]} cannot change the stored run {source}. "
            f"Make a new one first: spreadwave simulate {source} --set {settings[0]}"
        )


ALL = (
    example,
    inspect,
    fit,
    speed,
    simulate,
    validate,
    forecast,
    sensitivity,
    uncertainty,
    sweep,
    track,
    convergence,
    plot,
    export,
    figure,
)
