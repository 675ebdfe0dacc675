"""The [derive] table of a config has expressions of parameters, reproduction numbers and the solution."""

import math

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, say
from calibrate.inference.derived import THROUGHOUT, Reading
from calibrate.model.defined import find_dependent_parameters
from calibrate.model.events import step_back
from calibrate.model.symbolic.expressions import Expr, check_name, read_names
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.series.series import format_moment
from calibrate.spec.config import DeriveSection
from calibrate.study.loading import Config
from calibrate.study.sections.derive_levels import Derived, LevelResolver
from calibrate.study.sections.derive_times import find_end_of_data, read_time
from calibrate.study.sections.extremes import is_estimated

#: A quantity is an expression, with the sentences that say when and where it reads the solution.
_Quantity = tuple[Expr, list[Message]]
# A peak or a mean looks at the solution this often between two observations.
_POINTS_PER_PERIOD = 8


def _read_level(
    config: Config, derived: Derived, entry: ExpressionText | DeriveSection, patch: int | None
) -> _Quantity:
    """Return an expression's value at the entry's `at`, or at the end of the data if it needs a time."""
    text, moment = (entry.level or "", entry.at) if isinstance(entry, DeriveSection) else (entry, None)
    time, day = (read_time(config, "at", moment), moment) if moment else find_end_of_data(config)
    level = LevelResolver(config, derived, time, patch).resolve(
        text, isinstance(entry, DeriveSection), bool(moment)
    )
    if not level.is_timed:
        meanings = [say("{text}.", text=str(text))] if level.remarks else []
    elif moment is None and config.inputs.series:
        meanings = [say("{text} at the end of the data ({time}).", text=str(text), time=day)]
    else:
        meanings = [say("{text} at {time}.", text=str(text), time=day)]
    return level.term, meanings + level.remarks


def _read_period(config: Config, section: DeriveSection) -> tuple[float | None, float, str]:
    """Return the model's times for `from` (None if it is not given) and `to`, and the period's last day."""
    first = None if section.first is None else read_time(config, "from", section.first)
    last, day = (
        find_end_of_data(config) if section.to is None else (read_time(config, "to", section.to), section.to)
    )
    if first is not None and first >= last:
        raise _make_empty_period_error(section.first or "", day)
    return first, last, day


def _make_empty_period_error(first: str, last: str) -> InputError:
    return InputError(
        "the period from {first} to {last} is empty. Correct its ends.",
        "invalid-value",
        first=first,
        last=last,
    )


def _read_total(config: Config, derived: Derived, section: DeriveSection, patch: int | None) -> _Quantity:
    """Return the integral of a rate over a period, which begins by default at the model's start."""
    (first, last, day), text = _read_period(config, section), section.total or ""
    with at("total"):
        rate = config.model.parse_rate(text)
    if first is None:
        meanings = [say("The total of {text} from the start to {last}.", text=str(text), last=day)]
    else:
        meanings = [
            say("The total of {text} from {first} to {last}.", text=str(text), first=section.first, last=day)
        ]
    if len(config.model.network) > 1 and patch is None:
        meanings.append(say("It is summed over the patches."))
    return derived.add_reading(Reading("total", rate, last, first, patch)), meanings


def _read_summary(config: Config, derived: Derived, section: DeriveSection, patch: int | None) -> _Quantity:
    """Return an expression's peak, time of peak or mean over a period, which begins by default at t = 0."""
    (first, last, day), text, clock = (
        _read_period(config, section),
        section.expression or "",
        config.inputs.clock,
    )
    period = {"text": str(text), "first": section.first or format_moment(clock.origin), "last": day}
    if first is None and last <= 0:
        raise _make_empty_period_error(period["first"], day)
    level = LevelResolver(config, derived, THROUGHOUT, patch).resolve(
        text, is_table=True, has_stated_time=True
    )
    gaps = [np.diff(np.unique(clock.to_times(series.start))) for series in config.inputs.series]
    spacing = min((float(np.median(gap)) for gap in gaps if len(gap)), default=math.inf) / _POINTS_PER_PERIOD
    # A change or an event that begins just as the period ends is not a part of the period.
    end = float(step_back(np.array(last)))
    if section.mean is not None:
        term = derived.add_reading(Reading("mean", level.term, end, first or 0.0, spacing=spacing))
        return term, [say("The mean of {text} from {first} to {last}.", **period), *level.remarks]
    if section.peak is not None:
        term = derived.add_reading(Reading("peak", level.term, end, first or 0.0, spacing=spacing))
        return term, [say("The peak of {text} from {first} to {last}.", **period), *level.remarks]
    term = derived.add_reading(Reading("peak_time", level.term, end, first or 0.0, spacing=spacing))
    meanings = [say("The time of the peak of {text} from {first} to {last}.", **period), *level.remarks]
    if not clock.dated:
        return term + clock.origin, meanings
    return term, [
        *meanings,
        say("It is counted in {unit:term}s from {time}.", unit=clock.unit, time=format_moment(clock.origin)),
    ]


def _read_table(config: Config, derived: Derived, section: DeriveSection) -> _Quantity:
    """Return the quantity of an entry that is a table, which must have the keys of exactly one kind."""
    kinds = (section.level, section.total, section.peak, section.peak_time, section.mean)
    misplaced = (section.at,) if section.level is None else (section.first, section.to)
    if sum(kind is not None for kind in kinds) != 1 or any(key is not None for key in misplaced):
        raise InputError(
            'write {{ level = "R / N", at = 30 }} or {{ total = "infection", from = 0, to = 30 }}. In place '
            "of total, you can write peak, peak_time or mean.",
            "conflict",
        )
    with at("patch"):
        patch = None if section.patch is None else config.model.network.index(section.patch)
    if section.level is not None:
        term, meanings = _read_level(config, derived, section, patch)
    elif section.total is not None:
        term, meanings = _read_total(config, derived, section, patch)
    else:
        term, meanings = _read_summary(config, derived, section, patch)
    if patch is not None:
        meanings.append(say("It is that of patch {patch}.", patch=section.patch))
    return term, meanings


def _add_entry(config: Config, derived: Derived, name: str) -> None:
    """Add one entry of [derive] to `derived`, whose earlier quantities the entry can use."""
    check_name(name)
    if name in config.model.build_scope() and name not in config.model.definitions:
        raise InputError(
            '"{name}" is already a parameter or a state. Choose another name.', "conflict", name=name
        )
    entry = config.spec.derive[name]
    if isinstance(entry, DeriveSection):
        derived.terms[name], meanings = _read_table(config, derived, entry)
    else:
        derived.terms[name], meanings = _read_level(config, derived, entry, None)
    if meanings:
        derived.meanings[name] = meanings


def _add_introduction(config: Config, derived: Derived) -> None:
    """Add the estimated time of introduction to `derived`, under a name that nothing else has."""
    name, clock = "introduction", config.inputs.clock
    while name in config.model.build_scope() or name in derived.terms:
        name += "_"
    derived.introduction = name
    derived.terms[name] = config.model.start + (0 if clock.dated else clock.origin)
    derived.meanings[name] = [
        say(
            "The time of introduction, in {unit:term}s from {time}.",
            unit=clock.unit,
            time=format_moment(clock.origin),
        )
        if clock.dated
        else say("The time of introduction.")
    ]


def _find_level_text(entry: ExpressionText | DeriveSection) -> ExpressionText:
    """Return the part of an entry that can name other derived quantities. A total's rate cannot."""
    if not isinstance(entry, DeriveSection):
        return entry
    return 0 if entry.total is not None else entry.expression or 0


def _sort_entries(config: Config) -> list[str]:
    """Return the names in [derive], each after those that it uses.

    The order of the file is not enough, since a config that is saved has its tables last. In plain text,
    a name of the model that is derived further down still has the model's meaning.
    """
    entries, scope = config.spec.derive, config.model.build_scope()
    needs: dict[str, list[str]] = {}
    for name, entry in entries.items():
        is_table = isinstance(entry, DeriveSection)
        used = read_names(_find_level_text(entry)) - {name}
        needs[name] = [
            other
            for other in entries
            if other in used
            and (
                other in needs or other not in scope or is_table or isinstance(entries[other], DeriveSection)
            )
        ]
    order: list[str] = []

    def visit(name: str, waiting: tuple[str, ...]) -> None:
        if name in waiting:
            raise InputError(
                "{names} are derived from each other. Break the cycle.",
                "conflict",
                config.path,
                f"[derive] {name}",
                names=list(waiting[waiting.index(name) :]),
            )
        if name not in order:
            for other in needs[name]:
                visit(other, (*waiting, name))
            order.append(name)

    for name in entries:
        visit(name, ())
    return order


def read_derived(config: Config) -> Derived:
    """Return a config's derived quantities: its defined parameters, [derive], and any estimated start."""
    derived, defined = Derived(), find_dependent_parameters(config.model, config.spec.estimate)
    for name in _sort_entries(config):
        with at(config.path, f"[derive] {name}"):
            _add_entry(config, derived, name)
    if is_estimated(config.model.start, config.model, config.inputs):
        _add_introduction(config, derived)
    derived.terms, derived.defined = defined | derived.terms, tuple(defined)
    return derived
