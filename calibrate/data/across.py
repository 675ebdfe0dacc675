"""Tables with periods across: one row per place, or a grid of years by weeks or months."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.data import words
from calibrate.data.assembly import Entry, adds_up, assemble, summed, unnamed_total, wrong_total
from calibrate.data.labels import Label, parse_label, weeks_in
from calibrate.data.notes import Notes
from calibrate.data.numbers import Numbers, is_number
from calibrate.data.options import Options, option
from calibrate.data.periods import spans_of, with_years
from calibrate.data.places import find_place, matches, two_places
from calibrate.data.series import Series, plain
from calibrate.data.table import Table, is_data
from calibrate.errors import InputError, listing


@dataclass(frozen=True)
class Layout:
    """The meaning of each column. `unplaced` columns hold cases whose period is not known."""

    periods: dict[int, Label]
    totals: list[int]
    unplaced: list[int]
    names: list[int]


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]
    values: list[float]  # one for each period
    unplaced: float
    total: float

    @property
    def consistent(self) -> bool:
        return adds_up([*self.values, self.unplaced], self.total)


def _numbered(
    columns: Sequence[int], numbers: Sequence[int], table: Table, options: Options, notes: Notes
) -> dict[int, Label]:
    """Columns that are only counted, 1, 2, 3…"""
    text = " ".join([*table.titles, *table.header])
    named = [
        unit for unit, names in (("week", words.names_week), ("month", words.names_month)) if names(text)
    ]
    unit = options.period or ("week" if max(numbers) in (52, 53) else named[0] if len(named) == 1 else None)
    if unit not in ("week", "month"):
        raise InputError(
            f"the {len(columns)} columns of values do not say what they are. Say "
            f"{option('period', 'week')}, or month."
        )
    if unit == "week":
        notes.say("The {count} columns of values were read as weeks.", count=len(columns))
    else:
        notes.say("The {count} columns of values were read as months.", count=len(columns))
    return {
        column: Label("week" if unit == "week" else "month", None, number)
        for column, number in zip(columns, numbers, strict=True)
    }


def _without_header(table: Table, options: Options, notes: Notes) -> Layout | None:
    width = len(table.header)
    texts = [column for column in range(width) if not all(map(is_number, table.cells(column)))]
    first = max(texts, default=0) + 1
    if width - first < 12 or any(all(map(parse_label, table.cells(column))) for column in texts):
        return None
    rows = [(line, [*row, *[""] * width][first:width]) for line, row in table.sample if is_data(row)]
    read = Numbers((cell for _, row in rows for cell in row), options, Notes(), True, False)
    sums = [
        adds_up([read(cell, line) for cell in row[:-1]], read(row[-1], line))
        for line, row in rows
        if row[-1] and read(row[-1], line)
    ]
    totals = [width - 1] if 2 * sum(sums) > len(sums) else []
    if totals:
        notes.say("The last column is the sum of the others, and was used only as a check.")
    columns = range(first, width - len(totals))
    return Layout(
        _numbered(columns, range(1, len(columns) + 1), table, options, notes), totals, [], list(range(first))
    )


def find_layout(table: Table, options: Options, notes: Notes) -> Layout | None:
    """None if the periods do not run across."""
    if not any(table.header):
        return _without_header(table, options, notes)
    periods = {column: label for column, name in enumerate(table.header) if (label := parse_label(name))}
    counted = {
        column: int(name)
        for column, name in enumerate(table.header)
        if name.isdecimal() and 1 <= int(name) <= 53
    }
    if len(counted) >= 6 and len(counted) > len(periods):
        periods = _numbered(list(counted), list(counted.values()), table, options, notes)
    if len(periods) < 2 and not (periods and words.is_total(table.header[-1])):
        return None
    others = [column for column in range(len(table.header)) if column not in periods]
    inside = [c for c in others if min(periods) < c < max(periods) and table.cells(c)]
    totals = [column for column in others if words.is_total(table.header[column])]
    unplaced = [column for column in others if words.is_unplaced(table.header[column])]
    if strays := [column for column in inside if column not in totals + unplaced]:
        raise InputError(
            f'the heading "{table.name(strays[0])}" stands among the periods, but is not one. Correct it.'
        )
    names = [column for column in others if column not in totals + unplaced]
    return Layout(_years_above(periods, table), totals, unplaced, names)


def _years_above(periods: dict[int, Label], table: Table) -> dict[int, Label]:
    """A header of two rows has each year once, above the first of its weeks or months."""
    above = table.above[-1] if table.above else []
    years = {
        column: label.year
        for column, cell in enumerate(above)
        if (label := parse_label(cell)) and label.kind == "year"
    }
    if not years or min(years) != min(periods):
        return periods
    return {
        c: label._replace(year=label.year or years[max(own for own in years if own <= c)])
        for c, label in periods.items()
    }


def read_lines(table: Table, layout: Layout, options: Options, notes: Notes) -> list[Line]:
    numeric = [*layout.periods, *layout.unplaced, *layout.totals]
    rows = list(table.rows())
    last = max(
        (
            index
            for index, (_, cells) in enumerate(rows)
            if any(is_number(cells[c]) or cells[c] == "-" for c in numeric) and is_data(cells)
        ),
        default=-1,
    )
    rows = [
        (line, cells)
        for line, cells in rows[: last + 1]
        if any(cells[column] for column in numeric) or sum(map(bool, cells)) > 1
    ]
    read = Numbers(
        (cells[c] for _, cells in rows for c in numeric),
        options,
        notes,
        not words.names_rate(" ".join(table.titles)),
        table.is_tabnet,
    )
    # Among several total columns, only one at either end can be that of the whole row.
    whole = [c for c in layout.totals if not min(layout.periods) < c < max(layout.periods)]
    whole = (
        whole
        if len(layout.totals) == 1
        else [
            c
            for c in whole
            if words.is_grand_total(table.header[c]) and table.header.count(table.header[c]) == 1
        ]
    )
    checked = options.totals != "ignore" and not options.cumulative
    return [
        Line(
            line,
            cells,
            [read(cells[column], line) for column in layout.periods],
            sum(value for column in layout.unplaced if not math.isnan(value := read(cells[column], line))),
            read(cells[whole[-1]], line) if whole and checked else math.nan,
        )
        for line, cells in rows
    ]


def _without_misplaced_total(line: Line, lines: Sequence[Line], layout: Layout, notes: Notes) -> Line:
    """A row's total is sometimes typed into its first empty period."""
    filled = [index for index, value in enumerate(line.values) if not math.isnan(value)]
    if (
        len(filled) < 4
        or not line.values[last := filled[-1]]
        or not adds_up(line.values[:last], line.values[last])
    ):
        return line
    others = [other.values[last] for other in lines if other is not line]
    if sum(value > 0 for value in line.values[:last]) < 3 or 2 * sum(map(math.isnan, others)) <= len(others):
        return line
    notes.say(
        "Line {line} has a misplaced total: column {column} holds {value}, the sum of all before it, where "
        "the other rows are empty. It was left out.",
        line=str(line.number),
        column=str(list(layout.periods)[last] + 1),
        value=plain(line.values[last]),
    )
    cells = ["" if column == list(layout.periods)[last] else cell for column, cell in enumerate(line.cells)]
    return replace(
        line, cells=cells, values=[*line.values[:last], math.nan, *line.values[last + 1 :]], total=math.nan
    )


def _is_total(line: Line, layout: Layout) -> bool:
    return any(words.is_total(line.cells[column]) for column in layout.names)


def leaves_of(lines: Sequence[Line], layout: Layout) -> list[Line]:
    """Without totals, and without the subtotal that TabNet puts above rows that start with dots."""
    lines = [line for line in lines if not _is_total(line, layout)]
    depths = [len(line.cells[0]) - len(line.cells[0].lstrip(".")) for line in lines]
    return [
        line for line, depth, below in zip(lines, depths, [*depths[1:], 0], strict=False) if below <= depth
    ]


def _row_axis(lines: Sequence[Line], table: Table, layout: Layout) -> dict[int, Label | None]:
    """In a grid, each row's year, or its week or month if the years run across. Otherwise nothing."""
    across = next(iter(layout.periods.values()))
    for column in layout.names if across.kind == "year" or across.year is None else []:
        name, found = table.header[column], {}
        for line in lines:
            cell = line.cells[column]
            found[line.number] = parse_label(cell)
            if (
                across.kind == "year"
                and cell.isdecimal()
                and (words.names_week(name) or words.names_month(name))
            ):
                found[line.number] = Label("week" if words.names_week(name) else "month", None, int(cell))
        fitting = [
            label
            for label in found.values()
            if label and (label.year is None if across.kind == "year" else label.kind == "year")
        ]
        if 2 * len(fitting) > len(found):
            if wrong := [
                line
                for line in lines
                if found[line.number] not in fitting and not words.is_unplaced(line.cells[column])
            ]:
                raise InputError(
                    f'line {wrong[0].number}: "{wrong[0].cells[column]}" is not a time like those of the '
                    f"other rows. Correct it."
                )
            return found
    return {}


def _choose(lines: list[Line], table: Table, layout: Layout, options: Options, notes: Notes) -> list[Line]:
    """The rows to add up, or in a grid to join."""
    leaves = chosen = leaves_of(lines, layout)
    for name, wanted in options.where.items():
        column = table.find(name)
        if not (
            chosen := [line for line in chosen if any(matches(line.cells[column], own) for own in wanted)]
        ):
            raise InputError(
                f'no row has {listing(wanted)} in "{name}". It has '
                f"{listing(dict.fromkeys(line.cells[column] for line in leaves))}."
            )
    axis = _row_axis(leaves, table, layout)
    if options.row is not None and not words.is_grand_total(options.row):
        pool = chosen if options.where else [line for line in lines if not _is_total(line, layout)]
        column, cells = find_place(options.row, {c: [line.cells[c] for line in pool] for c in layout.names})
        chosen = [line for line in pool if line.cells[column] in cells]
        chosen = [line for line in chosen if line in leaves] or chosen
        if max(Counter(axis.get(line.number) for line in chosen).values()) > 1:
            named = [[line.cells[c] for c in layout.names] for line in chosen]
            raise two_places(
                options.row, named, "its IBGE code, or add --where; to add them up, use --where alone"
            )
        notes.say('The row "{name}" was read.', name=chosen[0].cells[column].strip(". "))
    elif (
        strata := max(
            Counter(axis.get(line.number) for line in chosen if not axis or axis[line.number]).values(),
            default=0,
        )
    ) > 1:
        if options.row is None and not options.where:
            column = max(
                layout.names or [0],
                key=lambda c: (len({line.cells[c] for line in chosen if not is_number(line.cells[c])}), c),
            )
            names = list(dict.fromkeys(line.cells[column].strip(". ") for line in chosen))
            raise InputError(
                f"the table has {strata} rows: {listing(names, 5)}. Choose one with "
                f"{option('row', names[0])}, or their sum with --row total."
            )
        if (whole := unnamed_total(np.array([line.values for line in chosen]))) is not None:
            name = " ".join(chosen[whole].cells[column] for column in layout.names)
            notes.say('"{name}" is the sum of the other rows, and was not added to them.', name=name)
            chosen = [*chosen[:whole], *chosen[whole + 1 :]]
        notes.say("{count} rows were added up.", count=len(chosen))
    return chosen or lines[-1:]


def _check(lines: list[Line], chosen: list[Line], layout: Layout, options: Options, notes: Notes) -> None:
    wrong = [line for line in lines if not line.consistent]
    blocking = wrong if 2 * len(wrong) > len(lines) else [line for line in chosen if not line.consistent]
    if blocking:
        shifted = (
            sum(
                math.isclose(sum(line.values[:-1]) + line.unplaced, line.values[-1], rel_tol=0.2)
                for line in wrong
            )
            > len(wrong) / 3
        )
        more = f" {len(wrong)} of the {len(lines)} rows do not add up" + (
            "; their cells seem to be shifted by one column." if shifted else "."
        )
        raise wrong_total(
            blocking[0].number, [*blocking[0].values, blocking[0].unplaced], blocking[0].total, more
        )
    if wrong:
        notes.say(
            "{count} other rows do not add up to their totals, the first on line {line}.",
            count=len(wrong),
            line=str(wrong[0].number),
        )
    stated = [
        line for line in lines if any(words.is_grand_total(line.cells[column]) for column in layout.names)
    ]
    leaves = leaves_of(lines, layout)
    if len(stated) != 1 or not leaves or options.totals == "ignore" or options.cumulative:
        return
    for index, total in enumerate(stated[0].values):
        if not adds_up(parts := [line.values[index] for line in leaves], total):
            if len(chosen) == len(leaves) > 1:
                raise wrong_total(
                    stated[0].number, parts, total, f" This is column {list(layout.periods)[index] + 1}."
                )
            notes.say(
                "The rows do not add up to the total on line {line}, so the table may be incomplete.",
                line=str(stated[0].number),
            )


def read_across(table: Table, layout: Layout, options: Options, notes: Notes) -> Series:
    if options.column or options.time or options.count:
        raise InputError(
            f"this table has its periods across, so it has no column to choose. Choose a place with "
            f"{option('row', 'NAME')}."
        )
    lines = read_lines(table, layout, options, notes)
    if not lines:
        raise InputError("the table has a header and no values. Export it again.")
    chosen = _choose(lines, table, layout, options, notes)
    _check(lines, chosen, layout, options, notes)
    axis = _row_axis(leaves_of(lines, layout), table, layout)
    across = (
        list(layout.periods.values())
        if axis
        else with_years(list(layout.periods.values()), table, options, notes)
    )
    if not axis and (twice := [label for label, count in Counter(across).items() if count > 1]):
        raise InputError(
            f'the heading "{table.name(list(layout.periods)[across.index(twice[0])])}" stands twice. '
            f"Correct one of them."
        )
    places: dict[Label, str] = {}
    cells: list[tuple[Label, float, int]] = []
    left_out = sum(line.unplaced for line in chosen)
    empty_from: dict[Label, bool] = {}
    for line in (_without_misplaced_total(line, lines, layout, notes) for line in chosen):
        for column, label, value in zip(layout.periods, across, line.values, strict=True):
            if own := axis.get(line.number):
                label = (
                    own._replace(year=label.year) if label.kind == "year" else label._replace(year=own.year)
                )
            if (axis and not own) or (
                label.kind == "week" and label.number == 53 and weeks_in(label.year or 0) == 52
            ):
                left_out += 0 if math.isnan(value) else value
                continue
            places.setdefault(label, f'"{table.name(column)}"')
            empty_from[label] = empty_from.get(label, True) and not line.cells[column]
            cells.append((label, value, line.number))
    if left_out:
        notes.say("{count} cases have no valid period, and were left out.", count=plain(left_out))
    spans = spans_of(places, None, False, options, notes)
    # Empty cells after the last value are periods still to come.
    last = max((spans[label] for label, empty in empty_from.items() if not empty), default=None)
    entries = summed(
        (Entry(spans[label], value, line) for label, value, line in cells if last and spans[label] <= last),
        notes,
    )
    return assemble(options.row or "cases", entries, options, notes)
