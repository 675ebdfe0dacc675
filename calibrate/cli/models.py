"""The commands that need a model and no data."""

import csv
import json
import math
import sys
import tomllib
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.core.lookup import Kind, bundled
from calibrate.core.progress import announced
from calibrate.reporting.terminal.printing import print_table
from calibrate.reporting.terminal.streams import language, note, say


def _divides(step: float, span: float) -> bool:
    return math.isclose(span / step, round(span / step), rel_tol=1e-9)


def simulate(
    model: options.ModelOrConfig,
    until: Annotated[float, typer.Option(metavar="T", help="The last time, in the model's unit.")],
    every: Annotated[
        float | None, typer.Option(metavar="D", help="Time between rows. Default: 1, or the step.")
    ] = None,
    values: options.Set = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="euler, heun, rk4, abm4, rk45, lsoda or auto.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="H", help="A fixed step. Default: chosen and checked.")
    ] = None,
    also: Annotated[
        list[str] | None,
        typer.Option(metavar="EXPRESSION", help="One more column, such as a definition. Can be repeated."),
    ] = None,
    lang: options.Lang = None,
) -> None:
    """Print the states over time, as CSV."""
    import numpy as np

    from calibrate.model.time_varying import start_time
    from calibrate.operations import simulate
    from calibrate.operations.estimates import describe_estimates, read_with_estimates

    config, given = read_with_estimates(model), options.set_values(values)
    config = config.freeing(given)
    definition, solver = config.model, config.simulation_solver.overridden(method, step)
    if every is None:
        every = 1.0 if solver.step is None or _divides(solver.step, 1.0) else solver.step
    checked = simulate.checked_values(definition, given)
    for sentence in describe_estimates(config, given):
        note(sentence)
    times = simulate.even_times(until, every, start_time(definition, checked))
    if solver.step is not None and not _divides(solver.step, every):
        note(
            say(
                "the step is {step:g}, so as to land on every row",
                step=every / math.ceil(every / solver.step),
            )
        )
    with announced(say("Simulating")):
        paths = simulate.solve(definition, times, checked, solver).values[:, :, 0]
        labels = definition.network.labels(definition.whole_states)
        more = simulate.evaluated(definition, also or [], times, paths, checked)
        if definition.strata.stages:
            paths = np.column_stack(list(definition.sums(definition.whole_states, paths).values()))
        paths = np.column_stack([paths, *more.values()]) if more else paths
        headings = (f"({text})" if text.lstrip().startswith(("+", "-")) else text for text in more)
        csv.writer(sys.stdout, lineterminator="\n").writerow(["t", *labels, *headings])
        row = ",".join(["%.15g"] * (1 + paths.shape[1])) + "\n"
        sys.stdout.writelines(row % (t, *states.tolist()) for t, states in zip(times, paths, strict=True))


def schema(kind: Annotated[str, typer.Argument(metavar="config|model|summary")]) -> None:
    """Print a JSON Schema, with which an editor can complete and check a file."""
    from calibrate.operations.json_schemas import json_schema

    print(json.dumps(json_schema(kind), indent=1))


def list_built_ins(lang: options.Lang = None) -> None:
    """The built-in models, configs and series."""
    headings: dict[Kind, str] = {"models": say("Models"), "configs": say("Configs")}
    for kind, heading in headings.items():
        rows = [
            [f"  {name}", language().translate_term(tomllib.loads(path.read_text(encoding="utf-8"))["title"])]
            for name, path in bundled(kind).items()
        ]
        print_table([heading, ""], rows, 2)
        print()
    print(say("Case series"), *bundled("observations"), sep="\n  ")
