"""The [patches] table of a config."""

import csv
import io
from collections import Counter
from dataclasses import replace
from pathlib import Path

from calibrate.errors import InputError, at, suggestion
from calibrate.files.documents import read_document
from calibrate.files.lookup import find
from calibrate.modeling.expressions import Expr, constant, is_name, parse, symbol
from calibrate.modeling.model import Model
from calibrate.modeling.network import Link, Network, matrix_links, shape_links
from calibrate.workflows.schema import PatchesSection

Edge = tuple[str, str, float]


def _edges(path: Path) -> list[Edge]:
    text = read_document(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    rows = [
        (line, [cell.strip() for cell in row])
        for line, row in enumerate(csv.reader(io.StringIO(text), delimiter=separator), 1)
    ]
    rows = [(line, row) for line, row in rows if any(row)]
    header = [cell.lower() for cell in rows[0][1]] if rows else []
    if header not in (["from", "to"], ["from", "to", "weight"]):
        raise InputError(
            f"{path} starts with {','.join(header) or 'nothing'}. Its header must be from,to or "
            f"from,to,weight."
        )
    edges = []
    for line, row in rows[1:]:
        with at(f"{path}, line {line}"):
            if len(row) != len(header) or row[0] == row[1]:
                raise InputError(
                    f"`{separator.join(row)}` is not a link. Give {len(header)} cells, with two "
                    f"different patches."
                )
            weight = constant(row[2] if separator == "," else row[2].replace(",", ".")) if row[2:] else 1.0
            if weight < 0:
                raise InputError(f"the weight is {weight:g}. Weights are 0 or more.")
        edges.append((row[0], row[1], weight))
    return edges


def _names(section: PatchesSection, implied: list[str]) -> tuple[str, ...]:
    names = section.names or (
        [str(number + 1) for number in range(section.count)] if section.count else implied
    )
    if len(names) < 2:
        raise InputError("there must be two patches or more. Give their count, or their names.")
    if section.count not in (None, len(names)):
        raise InputError(f"count is {section.count}, but there are {len(names)} names. Remove count.")
    for name, times in Counter(names).items():
        if times > 1 or not is_name(f"x_{name}"):
            raise InputError(f'"{name}" cannot name a patch. Use letters, digits and _, and each name once.')
    return tuple(names)


def _layout(section: PatchesSection, beside: Path) -> tuple[tuple[str, ...], list[Link]]:
    if sum(given is not None for given in (section.shape, section.matrix, section.edges)) != 1:
        raise InputError(
            'give the network in exactly one way: shape = "ring", a matrix, or edges = "links.csv".'
        )
    if section.matrix is not None:
        names = _names(section, [str(number + 1) for number in range(len(section.matrix))])
        if len(names) != len(section.matrix):
            raise InputError(
                f"the matrix has {len(section.matrix)} rows, for {len(names)} patches. Give one for each."
            )
        with at("matrix"):
            return names, matrix_links([[constant(entry) for entry in row] for row in section.matrix])
    if section.edges is not None:
        edges = _edges(find(section.edges, "observations", beside))
        found = list(dict.fromkeys(name for edge in edges for name in edge[:2]))
        network = Network(
            _names(section, sorted(found, key=int) if all(map(str.isdecimal, found)) else found)
        )
        with at(section.edges):
            index = {name: network.index(name) for name in found}
        return network.names, [(index[origin], index[target], weight) for origin, target, weight in edges]
    names = _names(section, [])
    return names, shape_links(section.shape or "", len(names))


def with_patches(model: Model, section: PatchesSection, path: Path) -> Model:
    """`model` in every patch."""
    with at(f"{path}, [patches]"):
        names, links = _layout(section, path.parent)
    scope = {name: symbol(name) for name in model.parameters}
    rates: dict[str, Expr] = {}
    for state, text in section.move.items():
        with at(f"{path}, [patches] move.{state}"):
            if state not in model.states:
                raise InputError(f'"{state}" is not a state. {suggestion(state, model.states)}')
            rates[state] = parse(text, scope)
    model = replace(model, network=Network(names, tuple(links), rates))
    if clash := set(model.network.labels([*model.parameters, *model.states])) & set(model.scope()):
        raise InputError(
            f'{path}, [patches]: "{min(clash)}" would mean two things. Give the patches other names.'
        )
    for name, texts in section.set.items():
        with at(f"{path}, [patches.set] {name}"):
            model.check_parameters([name])
            if len(texts) != len(names):
                raise InputError(
                    f"there are {len(texts)} values for {len(names)} patches. Give one for each."
                )
            model = model.with_values(
                dict(zip(model.network.labels([name]), map(constant, texts), strict=True))
            )
    return model


def edges_csv(network: Network) -> str:
    rows = [
        f"{network.names[origin]},{network.names[target]},{weight!r}\n"
        for origin, target, weight in network.links
    ]
    return "from,to,weight\n" + "".join(rows)
