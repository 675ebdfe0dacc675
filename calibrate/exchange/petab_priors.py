"""A row of PEtab's parameter table becomes one of our priors, truncated to the row's bounds."""

import math

from calibrate.core.errors import InputError
from calibrate.exchange.petab_tables import Row, parse_number
from calibrate.exchange.trees import refuse_feature

#: This is the natural logarithm of the base of each of PEtab's scales, and 0 for the linear scale.
LOG_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}


def _write_call(family: str, *arguments: float, **keywords: float) -> str:
    """Return the text of a prior. A keyword whose value is infinite, such as an open bound, is left out."""
    given = [f"{value:.15g}" for value in arguments]
    given += [f"{key}={value:.15g}" for key, value in keywords.items() if math.isfinite(value)]
    return f"{family}({', '.join(given)})"


def _write_uniform(lower: float, upper: float, is_logarithmic: bool) -> str:
    """Return the text of a uniform or log-uniform prior. Raise if its bounds cannot be used."""
    if not (-math.inf < lower < upper < math.inf) or (is_logarithmic and lower <= 0):
        raise InputError(
            "a uniform prior from {lower:g} to {upper:g} needs finite, increasing bounds, above 0 on a log "
            "scale. Correct them.",
            "invalid-value",
            lower=lower,
            upper=upper,
        )
    return _write_call("loguniform" if is_logarithmic else "uniform", lower, upper)


def has_objective_prior(row: Row) -> bool:
    """Return whether the row's prior adds more than a constant to PEtab's objective function."""
    return not row.cells.get("objectivePriorType", "uniform").endswith("niform")


def is_density_of_logarithm(row: Row) -> bool:
    """Return whether PEtab's objective function has the density of the parameter's logarithm."""
    kind = row.cells.get("objectivePriorType", "parameterScaleUniform")
    return kind.startswith("parameterScale") and bool(LOG_BASES.get(row.cells.get("parameterScale", "lin")))


def take_logarithm(row: Row) -> Row:
    """Return the row of the parameter's logarithm, for a row whose prior is on a logarithmic scale."""
    base, cells = LOG_BASES[row["parameterScale"]], row.cells | {"parameterScale": "lin"}
    for column in {"lowerBound", "upperBound", "nominalValue"} & cells.keys():
        value = row.get_number(column)
        cells[column] = f"{math.log(value) / base:.15g}" if value > 0 else "-inf"
    return Row(row.place, cells)


def write_prior(row: Row) -> str:
    """Return the text of a row's prior. PEtab's default is uniform on the parameter's scale."""
    if (scale := row.cells.get("parameterScale", "lin")) not in LOG_BASES:
        raise refuse_feature(f'parameterScale "{scale}"')
    lower, upper, base = row.get_number("lowerBound"), row.get_number("upperBound"), LOG_BASES[scale]
    kind = row.cells.get("objectivePriorType", "parameterScaleUniform")
    if kind.endswith("niform") and "objectivePriorParameters" not in row.cells:
        return _write_uniform(lower, upper, kind != "uniform" and bool(base))
    if len(numbers := list(map(parse_number, row["objectivePriorParameters"].split(";")))) != 2:
        raise InputError('a prior takes two numbers, as in "0;1". Correct it.', "invalid-data")
    family = kind.removeprefix("parameterScale").lower()
    base = base if kind.startswith("parameterScale") else float(family.startswith("log"))
    first, second = (number * (base or 1) for number in numbers)
    bounds = {"lower": lower if lower > 0 or not base else -math.inf, "upper": upper}
    if family == "uniform":
        first, second = (math.exp(min(end, 700)) if base else end for end in (first, second))
        return _write_uniform(max(lower, first), min(upper, second), bool(base))
    if family in ("normal", "lognormal"):
        return _write_call("lognormal" if base else "normal", first, second, **bounds)
    if family not in ("laplace", "loglaplace"):
        raise refuse_feature(f'objectivePriorType "{kind}"')
    if base and second > 0:
        return _write_call("scipy_loglaplace", c=1 / second, loc=0, scale=math.exp(min(first, 700)), **bounds)
    return _write_call("scipy_laplace", loc=first, scale=second, **bounds)
