"""Whether the rows of one period are parts of a whole, which can be added up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Floats, Integers, Mask
from calibrate.data import roles, words
from calibrate.data.assembly import unnamed_total
from calibrate.data.notes import Notes
from calibrate.data.options import Options, option
from calibrate.data.records import Records
from calibrate.data.table import Table
from calibrate.errors import InputError, listing

_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class Strata:
    """`labels` are the columns that can tell rows apart, and `times` those of their time."""

    table: Table
    records: Records
    labels: Sequence[int]
    times: Sequence[int]
    options: Options
    notes: Notes

    def addable(self, rows: Integers, periods: Integers, values: Floats) -> Mask:
        """Which of `rows` to add up, given each one's period. An error if that may count cases twice."""
        keep, sizes = np.ones(len(rows), dtype=bool), np.bincount(periods)
        if sizes.max() == 1:
            return keep
        columns = self.records.columns
        differing = [
            i
            for i in self.labels
            if len(np.unique(periods * len(columns[i].texts) + columns[i].codes[rows])) > len(sizes)
        ]
        self._refuse_repeats(rows, periods, differing)
        for index in differing:
            keep[keep] = self._without_total(index, rows[keep], periods[keep], values[keep])
            self._refuse_other_kinds(
                index, [columns[index].texts[code] for code in np.unique(columns[index].codes[rows[keep]])]
            )
        self.notes.say(
            "{rows} rows were added up into {periods} periods, over {names}. The option where "
            "chooses among them.",
            rows=int(keep.sum()),
            periods=len(sizes),
            names=[self.table.name(index) for index in differing or self.times[:1]],
        )
        return keep

    def _refuse_repeats(self, rows: Integers, periods: Integers, differing: list[int]) -> None:
        sizes = np.bincount(periods)
        # Where most periods have a single row, a second one is more likely a row pasted twice.
        apart = len(self.records.combinations([*self.times, *differing], rows)[0])
        doubtful = (
            not differing or (apart < len(rows) and np.median(sizes) == 1) or roles.is_infodengue(self.table)
        )
        if doubtful and self.options.repeats != "sum":
            one, other = self.records.lines[rows[periods == sizes.argmax()][:2]]
            raise InputError(
                f"line {other} has the same time as line {one}, and no stratum tells them apart. Remove one, "
                f"choose rows with --where, or add them up with {option('repeats', 'sum')}."
            )

    def _without_total(self, index: int, rows: Integers, periods: Integers, values: Floats) -> Mask:
        column = self.records.columns[index]
        codes, strata = np.unique(column.codes[rows], return_inverse=True)
        if len(codes) * (periods.max() + 1) > _MOST_CELLS:
            return np.ones(len(rows), dtype=bool)
        sums = np.zeros((len(codes), periods.max() + 1))
        np.add.at(sums, (strata, periods), np.nan_to_num(values))
        if (whole := unnamed_total(sums)) is not None:
            self.notes.say(
                '"{name}" is the sum of the other rows, and was not added to them.',
                name=column.texts[codes[whole]],
            )
        return np.asarray(strata != whole)

    def _refuse_other_kinds(self, index: int, cells: list[str]) -> None:
        """Notified cases and deaths are not strata, and neither are the world and a country."""
        name = self.table.name(index)
        chosen = any(self.table.find(own) == index for own in self.options.where)
        if (
            len(cells) > 1
            and not chosen
            and (words.names_measure(name) or any(map(words.is_whole_world, cells)))
        ):
            raise InputError(
                f'the rows differ in "{name}" ({listing(cells, 6)}), and may not be parts of one total. '
                f"Choose with {option('where', f'{name}={cells[0]}')}; name several to have them added up."
            )
