"""These functions print the result of a batch."""

from pathlib import Path

from calibrate.reporting.tables import batch as tables
from calibrate.reporting.terminal.printing import show_table
from calibrate.reporting.terminal.streams import get_language, print_warnings, say, translate_text, warn
from calibrate.reporting.wording.outcomes import describe_statuses
from calibrate.results.failures import reveal_cells
from calibrate.results.summaries.many_fits import NOT_CONVERGED, BatchSummary, SeriesOutcome
from calibrate.results.summaries.pooled import PooledSummary

# The tables with a row for each series are kept within this many characters.
_WIDTH = 100


def _print_pooled(pooled: PooledSummary, entries: list[SeriesOutcome]) -> None:
    """Print the pooled posterior. One that should not be used shows only its warnings."""
    print("\n" + say("All series in one posterior"))
    if pooled.is_usable:
        show_table(tables.tabulate_shared(pooled, {}, get_language()), say("Shared by all series"))
        show_table(tables.tabulate_common(pooled, {}, get_language()), say("Expected in one more series"))
        alone = tables.select_pooled_entries(pooled, entries)
        if quantities := tables.list_pooled_quantities(pooled, alone, get_language()):
            print("\n" + tables.tabulate_pooled_series(alone, quantities, get_language()).to_text(_WIDTH))
    print_warnings(pooled.warnings)


def print_batch(summary: BatchSummary, folder: Path) -> None:
    """Print each series' headline numbers, any pooled posterior, and how to resume the runs in `folder`."""
    entries = summary.series
    has_vector = any(
        entry.posterior.get("R0") != entry.posterior.get("R0_host") for entry in entries if entry.usable
    )
    print(tables.tabulate_series(entries, (), has_vector, get_language()).to_text(_WIDTH))
    print("\n" + describe_statuses(summary, get_language()))
    if any(entry.assumes_usual_delays for entry in entries):
        print(say("The file does not show its reporting delays, so the usual ones are assumed."))
    if summary.pooled:
        _print_pooled(summary.pooled, entries)
    for entry in entries:
        if entry.reason:
            warn(
                say(
                    "{name} failed: {reason}",
                    name=entry.name,
                    reason=translate_text(reveal_cells(entry.reason)),
                )
            )
    if runs := [folder / str(entry.folder) for entry in entries if entry.status == NOT_CONVERGED]:
        command = f'calibrate run "{runs[0] / "config.toml"}" --resume --max-seconds 1800 --out "{runs[0]}"'
        warn(
            say(
                "go on with each unconverged series, and then run the batch again. For the first: {command}",
                command=command,
            )
        )
