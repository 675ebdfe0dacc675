"""The [patches] table of a config makes the model a metapopulation."""

import json
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.core.limits import MOST_PATCHES
from calibrate.core.lookup import find
from calibrate.core.messages import say, say_counted
from calibrate.ingest.cells.words import fold
from calibrate.ingest.edges import Edge, read_edges
from calibrate.ingest.options import Options
from calibrate.model.declared import DeclaredModel
from calibrate.model.metapopulation import Link, Network, build_shape_links, read_matrix_links
from calibrate.model.symbolic.dimensions import spell_label
from calibrate.model.symbolic.expressions import Expr, parse, parse_constant, symbol
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.spec.config import PatchesSection


def _list_places(edges: list[Edge], file: str) -> list[str]:
    """Return each place in an edge list once, as it is first spelled. Numbered places are sorted.

    Accents tell towns apart, and capitals do not. A warning names the spellings on which that decides.
    """
    spellings: dict[str, list[str]] = {}
    for place in dict.fromkeys(place for edge in edges for place in edge[:2]):
        spellings.setdefault(spell_label(place).casefold(), []).append(place)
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


def _choose_names(section: PatchesSection, implied: list[str]) -> tuple[str, ...]:
    """Return the patches' names: those of `section`, numbers up to its count, or the `implied` ones."""
    places = section.names or (
        [str(number + 1) for number in range(section.count)] if section.count else implied
    )
    names = list(map(spell_label, places))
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


def _read_network(section: PatchesSection, beside: Path) -> tuple[tuple[str, ...], list[Link]]:
    """Return the names of the patches and their links, from a shape, a matrix or a file of edges."""
    ways = sum(given is not None for given in (section.shape, section.matrix, section.edges))
    if not section.move:
        if ways:
            raise InputError("this key is required. Add it.", "missing", "move")
        return _choose_names(section, []), []
    if ways != 1:
        raise InputError(
            'give the network in exactly one way: shape = "ring", a matrix, or edges = "links.csv".',
            "missing",
        )
    if section.matrix is not None:
        names = _choose_names(section, [str(number + 1) for number in range(len(section.matrix))])
        if len(names) != len(section.matrix):
            message = say_counted(
                "the matrix has {count} row, for {patches} patches. Give one for each.",
                "the matrix has {count} rows, for {patches} patches. Give one for each.",
                count=len(section.matrix),
                patches=len(names),
            )
            raise InputError(message, "conflict")
        with at("matrix"):
            return names, read_matrix_links(
                [[parse_constant(entry) for entry in row] for row in section.matrix]
            )
    if section.edges is not None:
        edges = read_edges(
            find(section.edges, "observations", beside),
            Options(sheet=section.sheet, encoding=section.encoding),
        )
        network = Network(_choose_names(section, [] if section.names else _list_places(edges, section.edges)))
        places = dict.fromkeys(place for edge in edges for place in edge[:2])
        with at(section.edges):
            index = {place: network.index(place) for place in places}
        return network.names, [(index[origin], index[target], weight) for origin, target, weight in edges]
    names = _choose_names(section, [])
    return names, build_shape_links(section.shape or "", len(names))


def _index_by_patch(
    section: PatchesSection, network: Network, texts: list[ExpressionText] | dict[str, ExpressionText]
) -> dict[int, ExpressionText]:
    """Return a parameter's values by patch index, from a list of all or a table that may leave some out."""
    if isinstance(texts, dict):
        values = {network.index(patch): text for patch, text in texts.items()}
        if len(values) < len(texts):
            raise InputError("a patch is named twice. Keep one.", "conflict")
        return values
    if len(texts) != len(network):
        message = say_counted(
            "there is {count} value for {patches} patches. Give one for each.",
            "there are {count} values for {patches} patches. Give one for each.",
            count=len(texts),
            patches=len(network),
        )
        raise InputError(message, "conflict")
    if (
        section.edges
        and not section.names
        and len(set(texts)) > 1
        and not all(map(str.isdecimal, network.names))
    ):
        names = json.dumps(network.names[:30], ensure_ascii=False)
        if len(network) > 30:
            names = names.removesuffix("]") + ", …]"
        raise InputError(
            "a list goes by the order of the patches, which sorting {edges} would change. State the order in "
            "[patches]; the file's is now names = {names}. Or give the values by name, as in {{ {name} = "
            "{value}, … }}.",
            "ambiguous-data",
            edges=section.edges,
            names=names,
            name=network.names[0],
            value=json.dumps(texts[0], default=str),
        )
    return dict(enumerate(texts))


def add_patches(
    model: DeclaredModel, section: PatchesSection, path: Path, new: Sequence[str]
) -> DeclaredModel:
    """Return the model in every patch, with its migration rates and the values in [patches.set].

    A name among the config's `new` parameters is dropped if it turns out to be one patch's value, as K_2 is.
    """
    with at(path, "[patches]"):
        names, links = _read_network(section, path.parent)
    local = set(Network(names).label_patches(model.parameters)).intersection(new)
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
    if clash := set(model.network.label_patches([*model.parameters, *model.states])) & set(
        model.build_scope()
    ):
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
            labels = model.network.label_patches([name])
            given = _index_by_patch(section, model.network, texts)
            numbers = {text: parse_constant(text) for text in set(given.values())}
            model = model.with_values({labels[index]: numbers[text] for index, text in given.items()})
    return model


def format_edges(network: Network) -> str:
    """Return a network's links as the text of a CSV file with the columns from, to and weight."""
    rows = [
        f"{network.names[origin]},{network.names[target]},{weight!r}\n"
        for origin, target, weight in network.links
    ]
    return "from,to,weight\n" + "".join(rows)
