"""A model's flow diagram: a row of boxes for each population, with an arrow for each flow."""

from calibrate.analysis.next_generation import per_infected
from calibrate.model.expressions import ZERO, names_in, symbol
from calibrate.model.model import OdeModel
from calibrate.reporting.figures.drawing import BLUE, GREY, INK, RED, Axes, shortened

#: More boxes than this could not be read.
MOST_STATES = 16
_ROW = 1.5
_PER_ROW = 5


def populations(model: OdeModel) -> list[list[str]]:
    """The states that flows join, in the order of the model file, and at most a few to a row."""
    groups = [{state} for state in model.states]
    for flow in model.flows.values():
        ends = {flow.origin, flow.target}
        groups = [group for group in groups if not group & ends] + [
            set().union(*(group for group in groups if group & ends))
        ]
    ordered = sorted(
        ([state for state in model.states if state in group] for group in groups),
        key=lambda row: model.states.index(row[0]),
    )
    return [row[first : first + _PER_ROW] for row in ordered for first in range(0, len(row), _PER_ROW)]


def flow_diagram(axes: Axes, model: OdeModel) -> None:
    rows = populations(model)
    places = {state: (float(x), -_ROW * y) for y, row in enumerate(rows) for x, state in enumerate(row)}
    boxes = {}
    for state, place in places.items():
        style = {
            "boxstyle": "round,pad=0.55",
            "fc": "#fbe3d3" if state in model.infected else "#dcecf7",
            "ec": RED if state in model.infected else BLUE,
        }
        boxes[state] = axes.text(
            *place, shortened(state, 9).center(3), ha="center", va="center", fontsize=10, bbox=style, zorder=3
        )

    def arrow(
        start: tuple[float, float],
        end: tuple[float, float],
        ends: tuple[str | None, str | None],
        **style: object,
    ) -> None:
        patches = {
            key: boxes[state].get_bbox_patch()
            for key, state in zip(("patchA", "patchB"), ends, strict=True)
            if state
        }
        axes.annotate(
            "", end, start, arrowprops={"arrowstyle": "-|>", "lw": 1.2, **patches, **style}, zorder=4
        )

    joined = {(flow.origin, flow.target) for flow in model.flows.values()}
    for flow in model.flows.values():
        x, y = places[flow.origin or flow.target or ""]
        start = places[flow.origin] if flow.origin else (x, y + 0.6) if x else (x - 0.55, y)
        end = places[flow.target] if flow.target else (x, y - 0.55)
        straight = abs(end[0] - start[0]) <= 1 and (
            (flow.target, flow.origin) not in joined
            or end[0] > start[0]
            or None in (flow.origin, flow.target)
        )
        bend = 0 if straight else 0.8 / max(abs(end[0] - start[0]), 1.5) * (1 if end[0] < start[0] else -1)
        arrow(
            start,
            end,
            (flow.origin, flow.target),
            color=RED if flow.infects else INK,
            connectionstyle=f"arc3,rad={bend}",
        )
        middle = ((start[0] + end[0]) / 2 - 0.1 * (not flow.origin and not x), (start[1] + end[1]) / 2)
        for source in names_in(flow.rate) & set(model.infected) if flow.infects else ():
            if (flow.origin or source != flow.target) and _passes_on(model, flow.rate, source):
                same_row = places[source][1] == middle[1]
                arrow(
                    places[source],
                    middle,
                    (source, None),
                    color=GREY,
                    ls="--",
                    shrinkB=4,
                    connectionstyle=f"arc3,rad={0.9 * same_row}",
                )
    axes.set(xlim=(-0.7, max(map(len, rows)) - 0.5), ylim=(-_ROW * (len(rows) - 1) - 0.7, 0.7))
    axes.set_axis_off()


def _passes_on(model: OdeModel, rate: object, state: str) -> bool:
    uninfected = {symbol(name): ZERO for name in model.infected}
    return bool(per_infected(rate, symbol(state), uninfected) != 0)
