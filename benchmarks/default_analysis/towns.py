"""The default analysis on real seasons of the towns of Rio de Janeiro state, beside Episcanner's fits.

Usage: python -m benchmarks.default_analysis.towns [SEASONS]. Settings were chosen on 2011 to 2014.
"""

import os
import sys
from pathlib import Path

import pandas as pd

from benchmarks.default_analysis.fitting import Case, fit_all, print_outcomes

EVALUATION = Path(os.environ.get("CALIBRATE_EVALUATION", "../shared/evaluation"))
SCORED_YEARS = range(2015, 2024)
_FEWEST_CASES = 500
_FIRST_WEEK = 45  # of Episcanner's season, in the year before


def town_seasons(years: range, count: int) -> list[tuple[Case, float]]:
    """A seeded random choice among the seasons that Episcanner has fitted, each with its number."""
    if not EVALUATION.is_dir():
        sys.exit(
            f"error: there is no folder {EVALUATION}. docs/methods/default-analysis.md says where its files "
            f"are from."
        )
    weeks = pd.read_csv(EVALUATION / "infodengue_rj_92_towns_weekly.csv.gz").rename(
        columns={"casos": "cases"}
    )
    weeks["year"] = weeks["SE"] // 100 + (weeks["SE"] % 100 >= _FIRST_WEEK)
    seasons = weeks.groupby(["geocode", "year"])
    fits = pd.read_csv(EVALUATION / "episcanner_rj.csv").query("disease == 'dengue'")
    fits = fits.merge(seasons["cases"].sum().reset_index())
    fits = fits[fits["year"].isin(years) & (fits["cases"] > _FEWEST_CASES)].sample(frac=1, random_state=0)
    chosen = []
    for fit in fits.head(count).itertuples():
        rows = seasons.get_group((fit.geocode, fit.year))
        table = rows[["SE", "cases", "tempmin"]]  # some of the dates are wrong, and the weeks are not
        chosen.append((Case(f"town-{fit.geocode}-{fit.year}", table, int(rows["pop"].iloc[-1])), fit.R0))
    return chosen


def main(years: range, count: int) -> None:
    cases, theirs = zip(*town_seasons(years, count), strict=True)
    runs = list(fit_all(cases))
    print_outcomes(runs)
    ours = [run.document["rise"] and run.document["rise"]["R_effective_host"]["q50"] for run in runs]
    numbers = pd.DataFrame({"ours": ours, "Episcanner": theirs}, dtype=float).dropna()
    print(
        f"effective number during the rise, found in {len(numbers)}: rank correlation with Episcanner's "
        f"{numbers.corr('spearman').iloc[0, 1]:.2f}; medians {numbers['ours'].median():.2f} and "
        f"{numbers['Episcanner'].median():.2f}"
    )


if __name__ == "__main__":
    main(SCORED_YEARS, int(sys.argv[1]) if sys.argv[1:] else 50)
