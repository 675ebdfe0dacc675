"""A model without a template of its own gets a starter that is derived from its text and its defaults."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import sympy

from calibrate.analysis.epidemic import sum_host_population, sum_uninfected
from calibrate.analysis.next_generation import NextGeneration
from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import Expr, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.series.clock import Clock
from calibrate.starters.forecast import USUAL_R, ForecastPlan, TransmissionCurve
from calibrate.starters.host_vector import TYPICAL_R0
from calibrate.study.scaling import POPULATION, name_population


@dataclass(frozen=True)
class Setting:
    """A key of a starter has a value, and a comment that explains it."""

    value: int | str
    comment: Message


@dataclass(frozen=True)
class DerivedValues:
    """A derived starter has these keys in [set], [estimate] and [[observe]].

    `dispersion` names the parameter of the negative binomial. A forecast has a `curve`. Any other starter may
    have a `suggested_curve`, which stays in comments: a parameter and the time between its knots.
    """

    dispersion: str
    priors: dict[str, Setting]
    observed: dict[str, Setting]
    fixed: dict[str, Setting] = field(default_factory=dict)
    curve: TransmissionCurve | None = None
    suggested_curve: tuple[str, float] | None = None


@dataclass(frozen=True)
class _Transmission:
    """R0 grows with this `power` of the parameter `name`, and is a typical R0 at its value `typical`."""

    name: str
    typical: float
    power: float


_SUSCEPTIBLE_SHARE = Setting("beta(4, 2)", say("the susceptible share at the start"))
_OVERDISPERSION = say("overdispersion: the smaller it is, the more the counts scatter")


def _evaluate(model: OdeModel, term: Expr) -> float:
    """Return the value of an expression at the model's default parameters."""
    return float(Formula([term])(model.defaults)[0])


def _list_parameters(model: OdeModel, terms: Iterable[Expr]) -> list[str]:
    """Return the parameters that occur in `terms`, in the model's order."""
    used = collect_names(*terms)
    return [name for name in model.parameters if name in used]


def _find_unused_name(model: OdeModel, name: str) -> str:
    """Return `name` with as many underscores after it as make it new to the model."""
    while name in model.build_scope():
        name += "_"
    return name


def _list_raising_parameters(model: OdeModel, term: Expr) -> list[str]:
    """Return the parameters that `term` grows with, at the model's defaults."""
    return [name for name in _list_parameters(model, [term]) if _evaluate(model, term.diff(symbol(name))) > 0]


def _scale_sizes(model: OdeModel, population: int) -> dict[str, float]:
    """Return the parameters that count hosts or vectors, scaled so that there are `population` hosts."""
    hosts = sum_host_population(model)
    if hosts.is_number:
        return {"N": population} if "N" in model.parameters else {}
    vectors = sum_uninfected(model, set(model.states) - model.host_states)
    ratio = population / _evaluate(model, hosts)
    return {name: ratio * model.defaults[name] for name in _list_raising_parameters(model, hosts + vectors)}


def _count_people_per_unit(model: OdeModel, population: int) -> float:
    """Return how many people a state's value of 1 stands for: 1 in a model of counts, and all in shares."""
    return population / (_evaluate(model, sum_host_population(model)) or population)


def _list_host_infections(model: OdeModel) -> list[str]:
    return [name for name, flow in model.flows.items() if flow.infects and flow.target in model.host]


def _find_transmission(model: OdeModel, sizes: Iterable[str]) -> _Transmission | None:
    """Return the first parameter of the hosts' infections that raises R0, other than those in `sizes`.

    One that acts in all strata is preferred. The result is None if no parameter raises R0.
    """
    rates = [model.flows[name].rate for name in _list_host_infections(model)]
    candidates = [name for name in _list_parameters(model, rates) if name not in sizes]
    numbers = NextGeneration(model)
    for name in sorted(candidates, key=model.strata.index_members().__contains__):
        with np.errstate(all="ignore"):
            r0, doubled = numbers.compute_basic({name: model.defaults[name] * np.array([1.0, 2.0])}).host
            power = np.log2(doubled / r0)
        if 0.4 < power < math.inf:
            typical = model.defaults[name] * float(TYPICAL_R0 / r0) ** (1 / power)
            return _Transmission(name, typical, float(power))
    return None


def _write_product(factor: float, name: str, digits: int = 10) -> str:
    """Return the text of `factor` times `name`, or just the name if the factor is 1."""
    return name if math.isclose(factor, 1) else f"{factor:.{digits}g} * {name}"


def _choose_initial_priors(model: OdeModel, population: int, people: str) -> dict[str, Setting]:
    """Return a prior for each parameter that only sets the infected or the susceptible at the start.

    `people` is the name of the population in the config.
    """
    not_initial = {*collect_names(*model.derivatives.values()), *_scale_sizes(model, population)}
    doubled = model.with_values(_scale_sizes(model, 2 * population))
    people_per_unit = _count_people_per_unit(model, population)
    unit_if_doubled = _count_people_per_unit(doubled, 2 * population)
    priors: dict[str, Setting] = {}
    for state in model.infected:
        for name in set(_list_raising_parameters(model, model.initial[state])) - not_initial - set(priors):
            in_all_strata = next((group for group in model.state_totals.values() if state in group), [state])
            slope = sympy.Add(*(model.initial[member] for member in in_all_strata)).diff(symbol(name))
            each = people_per_unit * _evaluate(model, slope)  # the people that a value of 1 stands for
            if math.isclose(each, unit_if_doubled * _evaluate(doubled, slope)):
                bounds = f"{0.1 / each:.2g}, {_write_product(0.01 / each, people, 2)}"
            else:  # the parameter is a share of the population
                bounds = f"{0.1 * population / each:.2g} / {people}, {0.01 * population / each:.2g}"
            comment = say("the infected at the start: up to one in every 100 people")
            priors[name] = Setting(f"loguniform({bounds})", comment)
    for state in model.host_states & {flow.origin for flow in model.flows.values() if flow.infects}:
        for name in _list_raising_parameters(model, model.initial[state]):
            if name not in not_initial and name not in priors and model.defaults[name] <= 1:
                priors[name] = _SUSCEPTIBLE_SHARE
    return {name: priors[name] for name in model.parameters if name in priors}


def _plan_transmission_curve(
    model: OdeModel, plan: ForecastPlan, transmission: _Transmission
) -> tuple[dict[str, Setting], TransmissionCurve]:
    """Return a forecast's priors for transmission and for its volatility, and the curve that varies it."""
    name, power = transmission.name, transmission.power
    numbers, unit_days = NextGeneration(model), Clock(0.0, model.time_unit).days
    values = {name: np.array([transmission.typical])}
    generation = float(numbers.compute_basic_interval(values)[0])
    usual = transmission.typical * (USUAL_R / float(numbers.compute_initial(values).host[0])) ** (1 / power)
    volatility = _find_unused_name(model, "volatility")
    priors = {
        name: Setting(
            f"lognormal(log({usual:.3g}), {0.1 / power:.2g})",
            say("the median gives an effective reproduction number of {value}", value=USUAL_R),
        ),
        volatility: Setting(
            f"lognormal(log({plan.compute_volatility(generation * unit_days) / power:.2g}), 0.5)",
            say("how far the logarithm of {name} moves from one knot to the next", name=name),
        ),
    }
    return priors, plan.plan_curve(name, generation / power, unit_days, volatility)


def _write_incidence(model: OdeModel, population: int, people: str) -> str:
    """Return the expression of the hosts' new infections in all strata and stages, counted in people."""
    family_of = model.strata.index_members()
    without_stages = (name.split()[0] for name in _list_host_infections(model))
    names = dict.fromkeys(family_of[name][0] if name in family_of else name for name in without_stages)
    flows = " + ".join(names) if len(names) == 1 else f"({' + '.join(names)})"
    people_per_unit = _count_people_per_unit(model, population)
    if math.isclose(people_per_unit, 1):
        return flows
    return f"{_write_product(people_per_unit / population, people)} * {flows}"


def _refuse_forecast() -> InputError:
    """Return the error for a forecast with a model in which no parameter of transmission can be found."""
    return InputError(
        "{option:forecast=true} varies a parameter of transmission, and this model shows none. Name its "
        "infected states, or leave out {option:model}.",
        "conflict",
    )


def _derive_for_epidemic(
    model: OdeModel, population: int, knot_days: int, plan: ForecastPlan | None
) -> DerivedValues:
    """Return the keys that estimate transmission, the initial values and reporting in an epidemic model."""
    sizes = _scale_sizes(model, population)
    model = model.with_values(sizes)
    # All that scales with the population is written in terms of one name, which a batch can then replace.
    people = name_population(model)
    if people is None or people not in sizes:
        people = _find_unused_name(model, POPULATION)
    fixed = {people: Setting(population, say("people"))} | {
        name: Setting(_write_product(value / population, people), say("scaled to the population"))
        for name, value in sizes.items()
        if name != people
    }
    transmission, initial = (
        _find_transmission(model, sizes),
        _choose_initial_priors(model, population, people),
    )
    priors, curve, suggested_curve = initial, None, None
    if plan and transmission:
        priors, curve = _plan_transmission_curve(model, plan, transmission)
        priors |= {name: prior for name, prior in initial.items() if prior != _SUSCEPTIBLE_SHARE}
    elif plan:
        raise _refuse_forecast()
    elif transmission:
        comment = say("the median gives an R0 of {value}", value=TYPICAL_R0)
        prior = Setting(f"lognormal(log({transmission.typical:.3g}), 0.7)", comment)
        priors = {transmission.name: prior} | initial
        suggested_curve = transmission.name, knot_days / Clock(0.0, model.time_unit).days
    taken = {
        *collect_names(*model.derivatives.values(), *model.initial.values()),
        *model.states,
        *model.definitions,
    }
    reported = _find_unused_name(model, "reported") if "reported" in taken else "reported"
    priors[reported] = Setting("beta(2, 5)", say("the share of infections that are notified"))
    dispersion = _find_unused_name(model, "k")
    priors[dispersion] = Setting(f"lognormal(log({100 if plan else 5}), 1)", _OVERDISPERSION)
    cases = f"{reported} * {_write_incidence(model, population, people)}"
    observed = {"total": Setting(cases, say("new notified cases in each period"))}
    return DerivedValues(dispersion, priors, observed, fixed, curve, suggested_curve)


def _derive_without_infected(model: OdeModel) -> DerivedValues:
    """Return keys that estimate every rate of the model, and guess that its first flow is observed."""
    priors = {
        name: Setting(f"lognormal(log({value:.4g}), 1)", say("around the model's default"))
        for name, value in model.defaults.items()
        if name in model.dynamic_names and value > 0
    }
    dispersion = _find_unused_name(model, "k")
    priors[dispersion] = Setting("lognormal(log(5), 1)", _OVERDISPERSION)
    key, name = ("total", next(iter(model.flows))) if model.flows else ("level", model.states[0])
    comment = say("a guess, since the model names no infected states: check it")
    return DerivedValues(dispersion, priors, {key: Setting(name, comment)})


def derive_values(
    model: OdeModel, population: int, knot_days: int, plan: ForecastPlan | None = None
) -> DerivedValues:
    """Return the keys of a starter for any model. With a `plan`, the starter forecasts the next weeks.

    `knot_days` is the time between the knots of the curve that a starter without a plan suggests.
    """
    if model.infected:
        return _derive_for_epidemic(model, population, knot_days, plan)
    if plan:
        raise _refuse_forecast()
    return _derive_without_infected(model)
