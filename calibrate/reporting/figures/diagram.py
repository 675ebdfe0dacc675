"""A model's flow diagram: a row of boxes for each population, with an arrow for each flow."""

from dataclasses import dataclass

from calibrate.analysis.next_generation import per_infected
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, names_in, symbol
from calibrate.reporting.figures.drawing import BLUE, GREY, INK, RED, Axes, shortened

#: More boxes than this could not be read.
MOST_STATES = 16
_ROW = 1.5
_PER_ROW = 6


@dataclass(frozen=True)
class Arrow:
    origin: str | None
    target: str | None
    infects: bool


@dataclass(frozen=True)
class Outline:
    """A box stands for a compartment in all its strata and stages. Each arrow has the boxes that cause it."""

    labels: dict[str, str]
    infected: frozenset[str]
    arrows: dict[Arrow, set[str]]

    @property
    def rows(self) -> list[list[str]]:
        """The boxes that flows join, in the order of the model file, and at most a few to a row."""
        boxes, groups = list(self.labels), [{box} for box in self.labels]
        for arrow in self.arrows:
            ends = {arrow.origin, arrow.target}
            groups = [group for group in groups if not group & ends] + [
                set().union(*(group for group in groups if group & ends))
            ]
        ordered = sorted(
            ([box for box in boxes if box in group] for group in groups), key=lambda row: boxes.index(row[0])
        )
        return [row[first : first + _PER_ROW] for row in ordered for first in range(0, len(row), _PER_ROW)]


def outline(model: OdeModel) -> Outline:
    family_of, labels, box_of = model.strata.family_of(), dict[str, str](), dict[str | None, str]()
    for compartment, states in model.whole_states.items():
        box = family_of[compartment][0] if compartment in family_of else compartment
        box_of |= dict.fromkeys(states, box)
        dimensions = model.strata.families[box].dimensions if compartment in family_of else ()
        label = shortened(box, 9) + f" ×{len(states)}" * (len(states) > 1)
        labels.setdefault(
            box,
            "\n".join(
                [
                    label if dimensions else label.center(3),
                    *(f"[{shortened(name, 9)}]" for name in dimensions),
                ]
            ),
        )
    arrows: dict[Arrow, set[str]] = {}
    for flow in model.flows.values():
        if (
            arrow := Arrow(box_of.get(flow.origin), box_of.get(flow.target), flow.infects)
        ).origin != arrow.target:
            sources = arrows.setdefault(arrow, set())
            for state in sorted(names_in(flow.rate) & set(model.infected)) if flow.infects else ():
                if box_of[state] not in sources and _passes_on(model, flow.rate, state):
                    sources.add(box_of[state])
    return Outline(labels, frozenset(box_of[state] for state in model.infected), arrows)


def populations(model: OdeModel) -> list[list[str]]:
    return outline(model).rows


def flow_diagram(axes: Axes, model: OdeModel) -> None:
    drawn = outline(model)
    rows = drawn.rows
    places = {state: (float(x), -_ROW * y) for y, row in enumerate(rows) for x, state in enumerate(row)}
    boxes, size = {}, 8 if any("[" in label for label in drawn.labels.values()) else 10
    for state, place in places.items():
        style = {
            "boxstyle": "round,pad=0.55",
            "fc": "#fbe3d3" if state in drawn.infected else "#dcecf7",
            "ec": RED if state in drawn.infected else BLUE,
        }
        boxes[state] = axes.text(
            *place, drawn.labels[state], ha="center", va="center", fontsize=size, bbox=style, zorder=3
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

    joined = {(flow.origin, flow.target) for flow in drawn.arrows}
    for flow, sources in drawn.arrows.items():
        x, y = places[flow.origin or flow.target or ""]
        start = places[flow.origin] if flow.origin else (x, y + 0.6) if x else (x - 0.55, y)
        end = places[flow.target] if flow.target else (x, y - 0.55)
        straight = abs(end[0] - start[0]) <= 1 and (
            (flow.target, flow.origin) not in joined
            or end[0] > start[0]
            or None in (flow.origin, flow.target)
        )
        straight |= abs(end[1] - start[1]) >= _ROW and (flow.target, flow.origin) not in joined
        bend = 0 if straight else 0.8 / max(abs(end[0] - start[0]), 1.5) * (1 if end[0] < start[0] else -1)
        arrow(
            start,
            end,
            (flow.origin, flow.target),
            color=RED if flow.infects else INK,
            connectionstyle=f"arc3,rad={bend}",
        )
        middle = ((start[0] + end[0]) / 2 - 0.1 * (not flow.origin and not x), (start[1] + end[1]) / 2)
        for source in sorted(sources):
            if flow.origin or source != flow.target:
                same_row, reach = places[source][1] == middle[1], abs(places[source][0] - middle[0])
                arrow(
                    places[source],
                    middle,
                    (source, None),
                    color=GREY,
                    ls="--",
                    shrinkB=4,
                    connectionstyle=f"arc3,rad={same_row * min(0.9, 1.15 / max(reach, 1))}",
                )
    axes.set(xlim=(-0.7, max(map(len, rows)) - 0.5), ylim=(-_ROW * (len(rows) - 1) - 0.7, 0.7))
    axes.set_axis_off()


def _passes_on(model: OdeModel, rate: object, state: str) -> bool:
    uninfected = {symbol(name): ZERO for name in model.infected}
    return bool(per_infected(rate, symbol(state), uninfected) != 0)
