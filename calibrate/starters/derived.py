"""A starter for a model that has none of its own, derived from the model's text and defaults."""

import math
from collections.abc import Iterable

import numpy as np
import sympy

from calibrate.analysis.epidemic import host_population, sum_uninfected
from calibrate.analysis.next_generation import NextGeneration
from calibrate.core.errors import InputError
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import Expr, names_in, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.series.clock import Clock
from calibrate.starters.forecast import USUAL_R, ForecastPlan
from calibrate.study.scaling import POPULATION, TYPICAL_R0, name_population

_TEMPLATE = """
# These values and priors follow from the model's defaults, and not from what is published about a disease.
# Check each, and move here any other parameter that you know or want to estimate.
[set]
{fixed}

[estimate]
{priors}
{curve}
[[observe]]
{source}
{observed}
noise = "negbin(k={dispersion})"
"""
_CURVE = """
# To let transmission change in time, as it does over a season, remove the marks from these lines.
# [[change]]
# parameter = "{name}"
# smooth = {{ every = {every:.3g}, sd = 0.25 }}
"""
_SUSCEPTIBLE_SHARE = "beta(4, 2)", "the susceptible share at the start"


def _no_transmission() -> InputError:
    return InputError(
        "{option:forecast=true} varies a parameter of transmission, and this model shows none. Name its "
        "infected states, or leave out {option:model}.",
        "conflict",
    )


def _key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def _line(name: str, value: str, comment: str) -> str:
    return f"{_key(name)} = {value}  # {comment}"


def _value(model: OdeModel, term: Expr) -> float:
    return float(Formula([term])(model.defaults)[0])


def _among(model: OdeModel, terms: Iterable[Expr]) -> list[str]:
    used = names_in(*terms)
    return [name for name in model.parameters if name in used]


def _unused(model: OdeModel, name: str) -> str:
    while name in model.scope():
        name += "_"
    return name


def _proportional(model: OdeModel, total: Expr) -> list[str]:
    """The parameters that `total` grows with."""
    return [name for name in _among(model, [total]) if _value(model, total.diff(symbol(name))) > 0]


def _sizes(model: OdeModel, population: int) -> dict[str, float]:
    """The parameters that count hosts or vectors, scaled so that there are `population` hosts."""
    hosts = host_population(model)
    if hosts.is_number:
        return {"N": population} if "N" in model.parameters else {}
    vectors = sum_uninfected(model, set(model.states) - model.host_states)
    ratio = population / _value(model, hosts)
    return {name: ratio * model.defaults[name] for name in _proportional(model, hosts + vectors)}


def _transmission(model: OdeModel, candidates: list[str]) -> tuple[str, float, float] | None:
    """The first parameter that raises R0, the value at which R0 is a typical one, and its power in R0."""
    numbers = NextGeneration(model)
    for name in candidates:
        with np.errstate(all="ignore"):
            r0, doubled = numbers.basic({name: model.defaults[name] * np.array([1.0, 2.0])}).host
            elasticity = np.log2(doubled / r0)
        if 0.4 < elasticity < math.inf:
            return name, model.defaults[name] * float(TYPICAL_R0 / r0) ** (1 / elasticity), float(elasticity)
    return None


def _times(factor: float, name: str, digits: int = 10) -> str:
    return name if math.isclose(factor, 1) else f"{factor:.{digits}g} * {name}"


def _starts(
    model: OdeModel, population: int, people: str, people_per_unit: float
) -> dict[str, tuple[str, str]]:
    """Return a prior and a comment for each parameter that only sets the first infected or susceptible.

    `people` is the name of the population in the config.
    """
    hosts, not_starts = (
        model.host_states,
        {*names_in(*model.derivatives.values()), *_sizes(model, population)},
    )
    doubled = model.with_values(_sizes(model, 2 * population))
    unit_if_doubled = 2 * population / (_value(doubled, host_population(model)) or 2 * population)
    priors: dict[str, tuple[str, str]] = {}
    for state in model.infected:
        for name in set(_proportional(model, model.initial[state])) - not_starts - set(priors):
            in_all_strata = next((group for group in model.state_totals.values() if state in group), [state])
            start = sympy.Add(*(model.initial[member] for member in in_all_strata))
            slope = start.diff(symbol(name))
            each = people_per_unit * _value(model, slope)  # the people that a value of 1 stands for
            if math.isclose(each, unit_if_doubled * _value(doubled, slope)):
                prior = f"loguniform({0.1 / each:.2g}, {_times(0.01 / each, people, 2)})"
            else:  # it is a share of the population
                prior = (
                    f"loguniform({0.1 * population / each:.2g} / {people}, {0.01 * population / each:.2g})"
                )
            priors[name] = prior, "infected at the start: up to one for every 100 people"
    for state in hosts & {flow.origin for flow in model.flows.values() if flow.infects}:
        for name in _proportional(model, model.initial[state]):
            if name not in not_starts and name not in priors and model.defaults[name] <= 1:
                priors[name] = _SUSCEPTIBLE_SHARE
    return {name: priors[name] for name in model.parameters if name in priors}


def _forecast_parts(
    model: OdeModel, plan: ForecastPlan, name: str, typical: float, power: float
) -> tuple[dict[str, tuple[str, str]], str]:
    """The priors of transmission and of its curve, and the [[change]] tables."""
    numbers, unit_days = NextGeneration(model), Clock(0.0, model.time_unit).days
    values = {name: np.array([typical])}
    generation = float(numbers.basic_generation_interval(values)[0])
    usual = typical * (USUAL_R / float(numbers.initial(values).host[0])) ** (1 / power)
    volatility, step = _unused(model, "volatility"), plan.volatility(generation * unit_days) / power
    priors = {
        name: (f"lognormal(log({usual:.3g}), {0.1 / power:.2g})", f"an effective number of {USUAL_R}"),
        volatility: (f"lognormal(log({step:.2g}), 0.5)", "how far its logarithm moves between knots"),
    }
    return priors, plan.changes(name, generation / power, unit_days, volatility)


def _epidemic_parts(
    model: OdeModel, population: int, knot_days: int, plan: ForecastPlan | None
) -> dict[str, str]:
    sizes = _sizes(model, population)
    model = model.with_values(sizes)
    # All that scales with the population is written in terms of one name, which a batch can then replace.
    people = name_population(model)
    if people not in sizes or people is None:
        people = _unused(model, POPULATION)
    fixed = {people: (str(population), "people")} | {
        name: (f'"{_times(value / population, people)}"', "scaled to the population")
        for name, value in sizes.items()
        if name != people
    }
    people_per_unit = population / (_value(model, host_population(model)) or population)
    infections = {
        name: flow for name, flow in model.flows.items() if flow.infects and flow.target in model.host
    }
    candidates = [name for name in _among(model, [f.rate for f in infections.values()]) if name not in sizes]
    candidates.sort(key=model.strata.family_of().__contains__)  # one that acts in all strata comes first
    priors, curve = {}, ""
    if transmission := _transmission(model, candidates):
        name, value, _ = transmission
        priors[name] = f"lognormal(log({value:.3g}), 0.7)", f"the median gives an R0 of {TYPICAL_R0}"
        curve = _CURVE.format(name=name, every=knot_days / Clock(0.0, model.time_unit).days)
    starts = _starts(model, population, people, people_per_unit)
    if plan and transmission:
        priors, curve = _forecast_parts(model, plan, *transmission)
        starts = {name: entry for name, entry in starts.items() if entry != _SUSCEPTIBLE_SHARE}
    elif plan:
        raise _no_transmission()
    priors |= starts
    taken = names_in(*model.derivatives.values(), *model.initial.values()) | {
        *model.states,
        *model.definitions,
    }
    reported = _unused(model, "reported") if "reported" in taken else "reported"
    priors[reported] = "beta(2, 5)", "the share of infections that are notified"
    scale = "" if math.isclose(people_per_unit, 1) else f"{_times(people_per_unit / population, people)} * "
    written, family_of = (name.split()[0] for name in infections), model.strata.family_of()  # without stages
    names = dict.fromkeys(family_of[name][0] if name in family_of else name for name in written)
    flows = " + ".join(names) if len(names) == 1 else f"({' + '.join(names)})"
    return {
        "fixed": "\n".join(_line(name, value, about) for name, (value, about) in fixed.items()),
        "priors": "\n".join(_line(name, f'"{prior}"', about) for name, (prior, about) in priors.items()),
        "curve": curve,
        "observed": f'total = "{reported} * {scale}{flows}"  # new notified cases in each period',
    }


def _plain_parts(model: OdeModel) -> dict[str, str]:
    """Without infected states, nothing says which flow the cases are."""
    estimated = [name for name, value in model.defaults.items() if name in model.dynamic_names and value > 0]
    key, name = ("total", next(iter(model.flows))) if model.flows else ("level", model.states[0])
    return {
        "fixed": "",
        "priors": "\n".join(
            _line(name, f'"lognormal(log({model.defaults[name]:.4g}), 1)"', "around its default")
            for name in estimated
        ),
        "curve": "",
        "observed": f'{key} = "{name}"  # a guess, since the model names no infected states: check it',
    }


def derived_starter(
    model: OdeModel, population: int, knot_days: int, source: str, plan: ForecastPlan | None = None
) -> str:
    """With a `plan`, it forecasts."""
    if plan and not model.infected:
        raise _no_transmission()
    parts = _epidemic_parts(model, population, knot_days, plan) if model.infected else _plain_parts(model)
    dispersion = _unused(model, "k")
    prior = f'"lognormal(log({100 if plan else 5}), 1)"'
    parts["priors"] += "\n" + _line(dispersion, prior, "the smaller, the more counts scatter")
    if plan is None:
        return _TEMPLATE.format(**parts, source=source, dispersion=dispersion)
    return (
        _TEMPLATE.format(**parts, source=f"{source}\n{plan.latest}", dispersion=dispersion)
        + f"\n{plan.tables}"
    )
