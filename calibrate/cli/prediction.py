"""These commands look ahead, and test how well a config has done so in the past."""

from typing import Any

import calibrate
from calibrate.cli.commands import Option, call_with_progress, declare, exit_unless
from calibrate.cli.options import CONFIG, CORES, RESULTS, RUN, SCHEDULER, SEED
from calibrate.cli.reading import FILE, READING
from calibrate.core.messages import say
from calibrate.reporting.terminal.listings import print_nowcast
from calibrate.reporting.terminal.printing import print_report

_POOLED = Option(bool, "", say("For a series of a batch, use the pooled posterior."))


@declare(
    say("Estimate the final counts from late reports. They are printed with their quantiles, as CSV."),
    file=FILE,
    **READING,
)
def nowcast(**arguments: Any) -> None:
    """Run `calibrate nowcast`, and print the quantiles of each period as CSV."""
    from calibrate.api.series import estimate_final_counts

    print_nowcast(*estimate_final_counts(**arguments))


@declare(
    say(
        "Forecast from a run's posterior. It gives a fan chart, the peak, the season's total, and files for "
        "forecast hubs."
    ),
    run=RUN,
    weeks=Option(int, "N", say("How many weeks ahead. Default: the config's, or 4.")),
    reference_date=Option(
        str, "DATE", say("The reference date in hubverse.csv. Default: the last day of the data.")
    ),
    origins=Option(
        int, "N", say("Test the forecast from N earlier dates. Default: 26 with combine, or else 0.")
    ),
    pooled=_POOLED,
    cores=CORES,
    **RESULTS,
)
def forecast(**arguments: Any) -> None:
    """Run `calibrate forecast`, and print its headlines. The status is 3 if the run has not converged."""
    from calibrate.reporting.terminal.projections import print_forecast

    result = call_with_progress(calibrate.forecast, **arguments)
    print_forecast(result.summary)
    print_report(result.report)
    exit_unless(result.converged)


@declare(
    say(
        "Estimate the cases that interventions avert. It also finds the cut in a parameter that brings R0 "
        "below 1."
    ),
    run=RUN,
    config=Option(str, "FILE", say("Take [scenarios] from this file, without a new fit.")),
    weeks=Option(int, "N", say("How many weeks past the data to count cases.")),
    probability=Option(
        float, "P", say("The probability with which a cut must bring R0 below 1. Default: 0.9.")
    ),
    origins=Option(int, "N", say("With combine, learn the weights from N earlier dates. Default: 26.")),
    pooled=_POOLED,
    cores=CORES,
    **RESULTS,
)
def scenarios(**arguments: Any) -> None:
    """Run `calibrate scenarios`, and print their effects. The status is 3 if the run has not converged."""
    from calibrate.reporting.terminal.projections import print_scenarios

    result = call_with_progress(calibrate.scenarios, **arguments)
    print_scenarios(result.summary)
    print_report(result.report)
    exit_unless(result.converged)


@declare(
    say("Refit at past dates, and score the forecasts. They are compared with two baselines."),
    config=CONFIG,
    first=Option(str, "T", say("The first origin, in place of the config's."), "--from"),
    to=Option(str, "T", say("The last origin, in place of the config's.")),
    every=Option(int, "N", say("The periods between origins. Default: the config's, or 4.")),
    cores=CORES,
    scheduler=SCHEDULER,
    seed=SEED,
    **RESULTS,
)
def backtest(**arguments: Any) -> None:
    """Run `calibrate backtest`, and print its scores. The status is 3 if a fit failed or did not converge."""
    from calibrate.reporting.terminal.projections import print_backtest

    result = call_with_progress(calibrate.backtest, **arguments)
    print_backtest(result.summary)
    print_report(result.report)
    exit_unless(result.converged)
