"""A model's flow diagram has a row of boxes for each population, and an arrow for each flow."""

from dataclasses import dataclass
from typing import Any

from calibrate.analysis.next_generation import derive_rate_per_infected
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, collect_names, symbol
from calibrate.reporting.figures.drawing import BLUE, GREY, INK, RED, Axes, shorten_label

#: More boxes than this could not be read.
MOST_BOXES = 16
_ROW_HEIGHT = 1.5
_BOXES_PER_ROW = 6
_Point = tuple[float, float]


@dataclass(frozen=True)
class Arrow:
    """An arrow stands for the flows from one box to another. None is the outside of the model."""

    origin: str | None
    target: str | None
    infects: bool


@dataclass(frozen=True)
class Diagram:
    """A diagram has a box for each compartment, which stands for all its strata and stages."""

    labels: dict[str, str]
    infected: frozenset[str]
    #: For each arrow, the boxes that cause its infections.
    arrows: dict[Arrow, set[str]]

    @property
    def rows(self) -> list[list[str]]:
        """Return the boxes in rows. Boxes that flows join share a row, in the order of the model file."""
        boxes, groups = list(self.labels), [{box} for box in self.labels]
        for arrow in self.arrows:
            ends = {arrow.origin, arrow.target}
            linked = set().union(*(group for group in groups if group & ends))
            groups = [*(group for group in groups if not group & ends), linked]
        rows = sorted(
            ([box for box in boxes if box in group] for group in groups), key=lambda row: boxes.index(row[0])
        )
        return [
            row[first : first + _BOXES_PER_ROW]
            for row in rows
            for first in range(0, len(row), _BOXES_PER_ROW)
        ]


def _is_infectious(model: OdeModel, rate: object, state: str) -> bool:
    """Return whether a few individuals in `state` drive a flow's `rate`, with nobody else infected."""
    uninfected = {symbol(name): ZERO for name in model.infected}
    return bool(derive_rate_per_infected(rate, symbol(state), uninfected) != 0)


def make_diagram(model: OdeModel) -> Diagram:
    """Return the boxes and the arrows of a model. A flow between strata or stages of one box has no arrow."""
    families, labels, boxes = model.strata.index_members(), dict[str, str](), dict[str | None, str]()
    for compartment, states in model.whole_states.items():
        box = families[compartment][0] if compartment in families else compartment
        boxes |= dict.fromkeys(states, box)
        label = shorten_label(box, 9) + (f" ×{len(states)}" if len(states) > 1 else "")
        if compartment in families:
            label += "".join(
                f"\n[{shorten_label(name, 9)}]" for name in model.strata.families[box].dimensions
            )
        labels.setdefault(box, label.center(3))
    arrows: dict[Arrow, set[str]] = {}
    for flow in model.flows.values():
        arrow = Arrow(boxes.get(flow.origin), boxes.get(flow.target), flow.infects)
        if arrow.origin == arrow.target:
            continue
        sources = arrows.setdefault(arrow, set())
        for state in sorted(collect_names(flow.rate) & set(model.infected)) if flow.infects else ():
            if boxes[state] not in sources and _is_infectious(model, flow.rate, state):
                sources.add(boxes[state])
    return Diagram(labels, frozenset(boxes[state] for state in model.infected), arrows)


def _choose_bend(arrow: Arrow, start: _Point, end: _Point, has_reverse: bool) -> float:
    """Return the curvature of an arrow, which bends to pass other boxes or to keep off its reverse."""
    across, down = end[0] - start[0], abs(end[1] - start[1])
    is_clear = not has_reverse or across > 0 or None in (arrow.origin, arrow.target)
    if (abs(across) <= 1 and is_clear) or (down >= _ROW_HEIGHT and not has_reverse):
        return 0
    return 0.8 / max(abs(across), 1.5) * (1 if across < 0 else -1)


def draw_diagram(axes: Axes, diagram: Diagram) -> None:
    """Draw the boxes, the arrows of the flows, and a dashed arrow from each source of infection."""
    rows = diagram.rows
    places = {box: (float(x), -_ROW_HEIGHT * y) for y, row in enumerate(rows) for x, box in enumerate(row)}
    size = 8 if any("[" in label for label in diagram.labels.values()) else 10
    patches: dict[str | None, Any] = {None: None}
    for box, place in places.items():
        face, edge = ("#fbe3d3", RED) if box in diagram.infected else ("#dcecf7", BLUE)
        frame = {"boxstyle": "round,pad=0.55", "fc": face, "ec": edge}
        text = axes.text(
            *place, diagram.labels[box], ha="center", va="center", fontsize=size, bbox=frame, zorder=3
        )
        patches[box] = text.get_bbox_patch()

    def draw_arrow(start: _Point, end: _Point, bend: float, **style: object) -> None:
        style |= {"arrowstyle": "-|>", "lw": 1.2, "connectionstyle": f"arc3,rad={bend}"}
        axes.annotate("", end, start, arrowprops=style, zorder=4)

    links = {(arrow.origin, arrow.target) for arrow in diagram.arrows}
    for arrow, sources in diagram.arrows.items():
        # An inflow comes from above, or from the left into a row's first box. An outflow leaves downwards.
        x, y = places[arrow.origin or arrow.target or ""]
        start = places[arrow.origin] if arrow.origin else (x, y + 0.6) if x else (x - 0.55, y)
        end = places[arrow.target] if arrow.target else (x, y - 0.55)
        bend = _choose_bend(arrow, start, end, (arrow.target, arrow.origin) in links)
        colour = RED if arrow.infects else INK
        draw_arrow(start, end, bend, patchA=patches[arrow.origin], patchB=patches[arrow.target], color=colour)
        middle = (start[0] + end[0]) / 2 - (0 if arrow.origin or x else 0.1), (start[1] + end[1]) / 2
        for source in sorted(sources):
            if arrow.origin or source != arrow.target:
                reach = max(abs(places[source][0] - middle[0]), 1)
                bend = min(0.9, 1.15 / reach) if places[source][1] == middle[1] else 0
                draw_arrow(
                    places[source], middle, bend, patchA=patches[source], color=GREY, ls="--", shrinkB=4
                )
    axes.set(xlim=(-0.7, max(map(len, rows)) - 0.5), ylim=(-_ROW_HEIGHT * (len(rows) - 1) - 0.7, 0.7))
    axes.set_axis_off()
