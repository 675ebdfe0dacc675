"""The [patches] table of a config."""

import json
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.core.limits import MOST_PATCHES
from calibrate.core.lookup import find
from calibrate.core.messages import say
from calibrate.ingest.cells.words import fold
from calibrate.ingest.edges import Edge, read_edges
from calibrate.ingest.options import Options
from calibrate.model.metapopulation import Link, Network, matrix_links, patch_name, shape_links
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import Expr, constant, parse, symbol
from calibrate.spec.config import PatchesSection


def _places(edges: list[Edge], file: str) -> list[str]:
    """Each once, as it is first spelt. Accents tell towns apart, and capitals do not."""
    spellings: dict[str, list[str]] = {}
    for place in dict.fromkeys(place for edge in edges for place in edge[:2]):
        spellings.setdefault(patch_name(place).casefold(), []).append(place)
    for same in (same for same in spellings.values() if len(same) > 1):
        warnings.warn(
            say("{file}: {names} are taken as one patch.", file=file, names=quote_names(same)), stacklevel=2
        )
    places = [same[0] for same in spellings.values()]
    counts = Counter(map(fold, places))
    if alike := [place for place in places if counts[fold(place)] > 1]:
        warnings.warn(
            say("{file}: {names} are taken as different patches.", file=file, names=quote_names(alike)),
            stacklevel=2,
        )
    return sorted(places, key=int) if all(map(str.isdecimal, places)) else places


def _names(section: PatchesSection, implied: list[str]) -> tuple[str, ...]:
    places = section.names or (
        [str(number + 1) for number in range(section.count)] if section.count else implied
    )
    names = list(map(patch_name, places))
    if len(names) > MOST_PATCHES:
        raise InputError(
            "there are {count:,} patches, and the limit is {limit:,}. Merge some.",
            "too-large",
            count=len(names),
            limit=MOST_PATCHES,
        )
    if len(names) < 2:
        raise InputError("there must be two patches or more. Give their count, or their names.", "missing")
    if section.count not in (None, len(names)):
        raise InputError(
            "count is {count}, but there are {other_count} names. Remove count.",
            "conflict",
            count=section.count,
            other_count=len(names),
        )
    for name, times in Counter(names).items():
        if times > 1 or not name:
            raise InputError(
                '"{name}" cannot name a patch. Give each a name of its own, with letters or digits.',
                "conflict",
                name=name,
            )
    return tuple(names)


def _layout(section: PatchesSection, beside: Path) -> tuple[tuple[str, ...], list[Link]]:
    ways = sum(given is not None for given in (section.shape, section.matrix, section.edges))
    if not section.move:
        if ways:
            raise InputError("this key is required. Add it.", "missing", "move")
        return _names(section, []), []
    if ways != 1:
        raise InputError(
            'give the network in exactly one way: shape = "ring", a matrix, or edges = "links.csv".',
            "missing",
        )
    if section.matrix is not None:
        names = _names(section, [str(number + 1) for number in range(len(section.matrix))])
        if len(names) != len(section.matrix):
            raise InputError(
                "the matrix has {count} rows, for {other_count} patches. Give one for each.",
                "conflict",
                count=len(section.matrix),
                other_count=len(names),
            )
        with at("matrix"):
            return names, matrix_links([[constant(entry) for entry in row] for row in section.matrix])
    if section.edges is not None:
        edges = read_edges(
            find(section.edges, "observations", beside),
            Options(sheet=section.sheet, encoding=section.encoding),
        )
        network = Network(_names(section, [] if section.names else _places(edges, section.edges)))
        with at(section.edges):
            index = {
                place: network.index(place) for place in dict.fromkeys(p for edge in edges for p in edge[:2])
            }
        return network.names, [(index[origin], index[target], weight) for origin, target, weight in edges]
    names = _names(section, [])
    return names, shape_links(section.shape or "", len(names))


def _values(
    section: PatchesSection, network: Network, texts: list[str | float] | dict[str, str | float]
) -> dict[int, str | float]:
    """By the patch's index. A table may leave patches out, and they keep the shared value."""
    if isinstance(texts, dict):
        values = {network.index(patch): text for patch, text in texts.items()}
        if len(values) < len(texts):
            raise InputError("a patch is named twice. Keep one.", "conflict")
        return values
    if len(texts) != len(network):
        raise InputError(
            "there are {count} values for {other_count} patches. Give one for each.",
            "conflict",
            count=len(texts),
            other_count=len(network),
        )
    if (
        section.edges
        and not section.names
        and len(set(texts)) > 1
        and not all(map(str.isdecimal, network.names))
    ):
        names = json.dumps(network.names[:30], ensure_ascii=False)[:-1] + (
            ", …]" if len(network) > 30 else "]"
        )
        raise InputError(
            "a list goes by the order of the patches, which sorting {edges} would change. State the order in "
            "[patches]; the file's is now names = {names}. Or give the values by name, as in {{ {name} = "
            "{value}, … }}.",
            "ambiguous-data",
            edges=section.edges,
            names=names,
            name=network.names[0],
            value=json.dumps(texts[0]),
        )
    return dict(enumerate(texts))


def with_patches(model: OdeModel, section: PatchesSection, path: Path, new: Sequence[str]) -> OdeModel:
    """`model` in every patch. A name among its `new` parameters may turn out to be one patch's value."""
    with at(path, "[patches]"):
        names, links = _layout(section, path.parent)
    local = set(Network(names).labels(model.parameters)).intersection(new)
    model = replace(
        model,
        parameters={name: parameter for name, parameter in model.parameters.items() if name not in local},
    )
    scope = {name: symbol(name) for name in model.parameters}
    rates: dict[str, Expr] = {}
    for state, text in section.move.items():
        with at(path, f"[patches] move.{state}"):
            if state not in model.states:
                raise InputError(
                    '"{state}" is not a state. {hint}',
                    "unknown-name",
                    state=state,
                    hint=suggest_name(state, model.states),
                )
            rates[state] = parse(text, scope)
    model = replace(model, network=Network(names, tuple(links), rates))
    if clash := set(model.network.labels([*model.parameters, *model.states])) & set(model.scope()):
        raise InputError(
            '"{clash}" would mean two things. Give the patches other names.',
            "conflict",
            path,
            "[patches]",
            clash=min(clash),
        )
    for name, texts in section.set.items():
        with at(path, f"[patches.set] {name}"):
            model.check_parameters([name])
            labels = model.network.labels([name])
            given = _values(section, model.network, texts)
            numbers = {text: constant(text) for text in set(given.values())}
            model = model.with_values({labels[index]: numbers[text] for index, text in given.items()})
    return model


def edges_csv(network: Network) -> str:
    rows = [
        f"{network.names[origin]},{network.names[target]},{weight!r}\n"
        for origin, target, weight in network.links
    ]
    return "from,to,weight\n" + "".join(rows)
