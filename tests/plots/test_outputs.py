"""Pictures, tables and JSON, and users' text in them."""

import csv

import pytest
from matplotlib.figure import Figure
from PIL import Image
from support import EXAMPLES, FIGURE1, LAPLACE, command, command_json, figure1

import spreadwave

TITLE = r"=Épervière [bold]$5 \frac to $9[/bold] <b>"
STAGES = ["=1+1", r"_$\badé$ [red]"]


@pytest.fixture(scope="module")
def odd_model():
    return spreadwave.Model(
        title=TITLE,
        stages=STAGES,
        environment={"year": {"process": "iid", "distribution": "categorical", "values": ["@wet", "dry"]}},
        matrices=[
            {
                "by": "year",
                "values": {"@wet": [[0, 6], [0.4, 0.5]], "dry": [[0, 3], [0.3, 0.5]]},
                "entries": [{"to": STAGES[0], "kernel": LAPLACE, "factor": "1 / (1 + total)"}],
            }
        ],
        release={"density": 1.0, "half_width": 1.0},
        front={"threshold": 1e-3},
        run={"steps": 60, "replicates": 6, "seed": 1, "snapshots": [30, 60]},
        units={"length": "$km$", "time": "year"},
    )


@pytest.mark.parametrize("job", ["simulate", "validate", "track", "forecast", "sensitivity"])
def test_users_text_stays_text_in_results_and_pictures(job, odd_model, tmp_path):
    result = getattr(spreadwave, job)(odd_model)
    assert TITLE in repr(result) and "&lt;b&gt;" in result._repr_html_()
    (path,) = spreadwave.plot(result, tmp_path / "picture.svg")
    picture = path.read_text(encoding="utf-8")
    assert TITLE.removesuffix(" <b>") in picture
    assert job != "sensitivity" or STAGES[1] in picture


def test_users_text_stays_text_in_the_terminal_and_in_csv(odd_model, tmp_path):
    run = spreadwave.simulate(odd_model, tmp_path / "run.h5")
    assert TITLE in command("validate", "run.h5", cwd=tmp_path).stdout
    tables = []
    for name in command_json("export", "run.h5", cwd=tmp_path)["files"]:
        with (tmp_path / name).open(encoding="utf-8-sig") as file:
            tables.append(list(csv.DictReader(file)))
    fronts, years, profiles = tables
    assert [float(row["front_left"]) for row in fronts] == run.front_left.ravel().tolist()
    assert {row["year"] for row in years} == {"'@wet", "dry"}
    assert {row["stage"] for row in profiles} == {"'=1+1", STAGES[1]}


def test_plots_take_and_return_axes_in_the_users_units(odd_model):
    run, ax = spreadwave.simulate(odd_model), Figure().subplots()
    assert spreadwave.plots.fronts(run, ax) is ax and "(year)" in ax.get_xlabel()


def test_plot_draws_every_kind_from_a_run_with_no_profiles(tmp_path):
    spreadwave.simulate(figure1(steps=3, replicates=2), tmp_path / "run.h5")
    files = command_json("plot", "run.h5", cwd=tmp_path)["files"]
    assert files == [f"run_{x}.png" for x in ("fronts", "speeds", "profiles", "spacetime")] + [
        "run_animation.gif"
    ]
    with Image.open(tmp_path / files[-1]) as animation:
        assert animation.n_frames == 4


@pytest.mark.parametrize("number", [1, 2])
def test_a_figure_comes_as_png_and_pdf_with_its_run(number, tmp_path):
    files = spreadwave.figure(number, tmp_path, settings={"run.replicates": 6}).files
    assert [path.suffix for path in files] == [".png", ".pdf", ".h5"]
    assert files[1].read_bytes().startswith(b"%PDF") and spreadwave.open_run(files[2]).complete
    with pytest.raises(spreadwave.InputError, match="--force"):
        spreadwave.figure(number, tmp_path)


def test_figure_4_says_how_to_get_its_data(tmp_path):
    assert 'install.packages("popbio")' in command("figure", 4, cwd=tmp_path, status=2).stderr


def test_the_json_of_speed(tmp_path):
    result = command_json("speed", FIGURE1, "--set", "sigma=0.1", cwd=tmp_path)
    assert (result["status"], result["growth_rate"]) == ("spreads", pytest.approx(1.30139, abs=1e-4))
    assert {"speed", "speed_se", "steepness", "sigma"} <= result["left"].keys() and result[
        "growth_rate_se"
    ] > 0


def test_the_json_of_a_verdict_with_no_gap_is_strict(tmp_path):
    result = command_json("validate", EXAMPLES / "strong_allee.toml", cwd=tmp_path)
    assert (result["verdict"], result["speed_gap"], result["speed_gap_se"]) == ("not_applicable", None, None)
    assert result["files"] == ["strong_allee.h5", "strong_allee.png"]
