"""The plain engine: the equation of Schreiber & Ryan (2011), solved for the whole population.

    n_i(x, t + 1) = sum over j of  integral  K_ij,t(x - y)  B_ij,t(n(y, t))  n_j(y, t)  dy

B(n) is `Season.rates` in model/life_cycle.py, the integral is `Line.convolve` in space/line.py, and the front
X_t is found by `FrontObserver` in observers.py, to which plain_run.py hands each n(x, t). Every density is
held as its logarithm, so the leading edge that pulls a front keeps its digits however faint it is.
"""

from collections.abc import Iterator

from spreadwave.model.core import Model
from spreadwave.model.formulas.conditions import Conditions
from spreadwave.model.life_cycle import flows
from spreadwave.simulation.floor import Floor
from spreadwave.simulation.years import Year
from spreadwave.space.line import Field, Line


def step(model: Model, line: Line, n: Field, year: Year, floor: Floor) -> Field:
    """From n(x, t) to n(x, t + 1)."""
    # Densities below the floor are left out, as too faint ever to move a front.
    log_floor = floor.log_level_after(year.step, n)
    for season in model.seasons:
        # Demography acts first, at the density of the place where each individual is.
        conditions = Conditions(year.values, densities=n.values, log_densities=n.logs)
        rates = season.rates(conditions, year.step, year.when)  # B(n)
        floor.check_growth(rates, year.step)

        # Then each flow B(n) n moves by its kernel K, or stays put.
        arrivals = []
        for flow in flows(rates, n.logs):
            field = Field(n.stretch, flow.logs)
            if flow.kernel:
                field = line.convolve(year.kernels[flow.kernel], field, log_floor)
            arrivals.append((flow.stages, field))

        # Each stage is the sum of what arrives in it.
        n = line.add_up(arrivals, len(model.stages), log_floor)
    return n


def solve(model: Model, line: Line, n: Field, years: Iterator[Year], floor: Floor) -> Iterator[Field]:
    """n(x, t) at t = 0, 1, 2, ..."""
    yield n
    for year in years:
        n = step(model, line, n, year, floor)
        yield n
