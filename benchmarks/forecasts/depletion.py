"""The regression's four-week forecasts with and without depletion by the population, in outbreaks.

python -m benchmarks.forecasts.depletion
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.forecasts.configs import DATA, EVALUATION
from calibrate.core.arrays import Floats
from calibrate.forecasting import regression, scores
from calibrate.forecasting.depletion import Population
from calibrate.series.series import Series

HORIZONS = 4
# A few weeks of the largest states decide their summed score, so the states need every week of 2024.
TOWN_ORIGINS, STATE_ORIGINS = 150, 810
YEARS = {"2018 to 2023": ("2018-01-28", "2023-10-22"), "2024": ("2024-01-07", "2024-07-28")}
Places = tuple[pd.DataFrame, pd.Series]


def read_towns() -> Places:
    """Return each municipality's weekly cases, and its population."""
    rows = pd.read_csv(EVALUATION / "dengue_municipalities_weekly_2015_2024.csv.gz")
    people = pd.read_csv(EVALUATION / "places/municipalities.csv.gz", index_col="code")["pop_2022"].dropna()
    cases = rows.pivot(index="epiweek", columns="code", values="cases").fillna(0).filter(items=people.index)
    return cases.set_axis(pd.date_range("2015-01-04", periods=len(cases), freq="7D")), people[cases.columns]


def read_states() -> Places:
    """Return each state's weekly cases, and its population."""
    path = DATA / "dengue_uf_weekly_2010_2025_wide.csv"
    cases = pd.read_csv(path, index_col="week_start", parse_dates=True).drop(columns="epiweek")
    people = pd.read_csv(DATA / "population_uf_2001_2024.csv", index_col="uf").query("year == 2021")
    return cases, people["population"][cases.columns]


def list_groups() -> Iterator[tuple[str, Places, pd.DataFrame]]:
    """Yield each group's title, its places, and whether each week of each place can be an origin."""
    towns = cases, people = read_towns()
    in_outbreak = cases.rolling(4).sum() >= np.maximum(0.003 * people, 20)
    yield "Towns under 8,000 people, in an outbreak", towns, in_outbreak & (people < 8000)
    yield "Towns of 8,000 to 100,000", towns, in_outbreak & people.list_times(8000, 100_000)
    yield "Larger cities", towns, in_outbreak & (people > 100_000)
    fortnight = cases.rolling(2).sum()
    is_rising = (fortnight >= 0.02 * people) & (fortnight >= fortnight.shift(2))
    yield (
        "Any town still rising with 8% notified",
        towns,
        is_rising & (cases.rolling(52).sum() >= 0.08 * people),
    )
    states = read_states()
    yield "States, in any week", states, states[0].notna()


def compare(places: Places, is_origin: pd.DataFrame, years: tuple[str, str]) -> str:
    """Return the cells of a table: the two ratios of the WIS, and the coverage without and with depletion."""
    (cases, people), rng = places, np.random.default_rng(0)
    days = cases.index.to_numpy("datetime64[D]")
    in_years = (cases.index >= years[0]) & (cases.index <= years[1])
    plain: list[Floats] = []
    depleted: list[Floats] = []
    observed: list[float] = []
    count = STATE_ORIGINS if len(people) <= 27 else TOWN_ORIGINS
    for week, place in rng.choice(np.argwhere(is_origin.to_numpy() & in_years[:, None]), count, False):
        values, known = cases.iloc[:, place].to_numpy(float), slice(week + 1)
        history = Series("cases", days[known], days[known] + 6, values[known])
        paths = regression.draw_forecast_paths(history, [], HORIZONS, rng)
        population = Population.from_history(people.iloc[place], history, is_mostly_unnotified=True)
        plain += list(paths)
        depleted += list(population.deplete(paths, rng) if population else paths)
        observed += list(values[week + 1 :][:HORIZONS])
    before, after = (
        pd.DataFrame(scores.score_draws(np.array(observed)[:, None], np.array(draws))).mean()
        for draws in (plain, depleted)
    )
    ratios = ", ".join(f"{after[score] / before[score]:.2f}" for score in ("wis", "wis_log"))
    return f"{ratios} | {before['coverage_90']:.0%} to {after['coverage_90']:.0%}"


def main() -> None:
    print("| Places | " + " | ".join(f"{years}: WIS ratio | 90% band" for years in YEARS) + " |")
    print("|---|---|---|---|---|")
    for title, places, is_origin in list_groups():
        cells = " | ".join(compare(places, is_origin, years) for years in YEARS.values())
        print(f"| {title} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
