"""Does temperature improve the default analysis? Seasons of 2011 to 2014, with it and without.

Usage: python -m benchmarks.default_analysis.temperature [SEASONS]
"""

import sys
from dataclasses import replace

from benchmarks.default_analysis.fitting import Case, fit_all
from benchmarks.default_analysis.towns import town_seasons
from calibrate.operations.compare_fits import estimate_loo

TUNING_YEARS = range(2011, 2015)
_LAG_WEEKS = 2
_WITH_TEMPERATURE = """
[covariates.temperature]
file = "{name}.csv"
column = "tempmin"

[[change]]
parameter = "A"
factor = "exp(per_degree * (temperature - {first:.1f}))"
"""


def with_temperature(case: Case) -> Case:
    """The weekly minimum, as InfoDengue's alerts use it."""
    lagged = case.table["tempmin"].shift(_LAG_WEEKS).ffill().bfill()
    name = f"{case.name}-temperature"
    return replace(
        case,
        name=name,
        table=case.table.assign(tempmin=lagged),
        more_priors='per_degree = "normal(0.03, 0.05)"\n',
        more_tables=_WITH_TEMPERATURE.format(name=name, first=lagged.iloc[0]),
    )


def main(count: int) -> None:
    plain = [case for case, _ in town_seasons(TUNING_YEARS, count) if case.table["tempmin"].notna().any()]
    runs = list(fit_all([*plain, *map(with_temperature, plain)]))
    print("season: gain in LOO; in log evidence; effect of a degree; R in the rise, without and with")
    for case, without, warmed in zip(plain, runs, runs[len(plain) :], strict=False):
        effect = warmed.document["posterior"]["per_degree"]
        rises = [
            run.document["rise"]["R_effective_host"] for run in (without, warmed) if run.document["rise"]
        ]
        print(
            f"{case.name}: {estimate_loo(warmed)[0].sum() - estimate_loo(without)[0].sum():+.1f}; "
            f"{warmed.document['log_evidence'] - without.document['log_evidence']:+.1f}; "
            f"{effect['q50']:.1%} ({effect['q2.5']:.1%} to {effect['q97.5']:.1%});",
            *(f"{rise['q50']:.2f} ({rise['q2.5']:.2f} to {rise['q97.5']:.2f})" for rise in rises),
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 6)
