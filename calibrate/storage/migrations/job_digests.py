"""Version 0.1.0 named the results of batches and backtests by a hash of the exact text of their jobs.

That text is written again here, so that such a batch or backtest resumes. Nothing here may ever change.
"""

import hashlib
import itertools
import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any

from calibrate.storage.stored_inputs import CONFIG, MODEL, PackedInputs
from calibrate.study.inputs.originals import is_original

_OBSERVE_ORDER = (
    *("file", "column", "name", "total", "level", "at", "noise", "delay", "day_of_week", "patch"),
    *("to", "from", "latest", "cumulative", "nowcast", "repeats"),
)
_LONGEST_INLINE_TABLE = 95


def _format_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _format_value(key)


def _format_value(value: Any, indent: str = "") -> str:
    """Return a value as the library tomli-w wrote it."""
    if value and isinstance(value, dict):
        return (
            f"{{ {', '.join(f'{_format_key(key)} = {_format_value(item)}' for key, item in value.items())} }}"
        )
    if value and isinstance(value, list):
        inner = f"{indent}    "
        return "[\n" + "".join(f"{inner}{_format_value(item, inner)},\n" for item in value) + f"{indent}]"
    if isinstance(value, str):
        return '"' + "\t".join(json.dumps(part, ensure_ascii=False)[1:-1] for part in value.split("\t")) + '"'
    return str(value).lower() if isinstance(value, bool) else str(value)


def _needs_headings(value: Any) -> bool:
    """Return whether a value is a list of tables that tomli-w did not write inline."""
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        return False
    return any(len(text) > _LONGEST_INLINE_TABLE or "\n" in text for text in map(_format_value, value))


def _format_table(table: dict[str, Any], name: str = "", is_in_list: bool = False) -> str:
    """Return a table as tomli-w wrote it, with its heading and with the tables inside it."""
    lines, inner = "", []
    for key, value in table.items():
        inner_name = f"{name}.{_format_key(key)}".removeprefix(".")
        if isinstance(value, dict):
            inner.append(_format_table(value, inner_name))
        elif _needs_headings(value):
            inner += [_format_table(item, inner_name, is_in_list=True) for item in value]
        else:
            lines += f"{_format_key(key)} = {_format_value(value)}\n"
    if is_in_list or (name and (lines or not inner)):
        lines = (f"[[{name}]]\n" if is_in_list else f"[{name}]\n") + lines
    return "\n".join([lines, *inner] if lines else inner)


def _put_first(table: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Return the table with those of `keys` that it has at its head, in their order."""
    return {key: table[key] for key in keys if key in table} | table


def _list_observe_forms(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the forms that an [[observe]] table could have. `cumulative` was kept only for rising counts."""
    ordered = _put_first(table, _OBSERVE_ORDER)
    if "cumulative" not in table:
        return [ordered]
    return [ordered, {key: value for key, value in ordered.items() if key != "cumulative"}]


def _list_digests(tables: dict[str, Any], files: dict[str, str]) -> Iterator[str]:
    """Yield each digest that a job could have had, given the tables of its config and its other files."""
    files = {name: text for name, text in files.items() if not is_original(name)}
    for name, covariate in tables.get("covariates", {}).items():
        tables["covariates"][name] = _put_first(covariate, ("file", "column"))
    if "others" in tables.get("outlook", {}):
        tables["outlook"]["others"] = tables["outlook"].pop("others")
    # A model's file was kept as it stood, unless the model had to be written out.
    models = (files.get(MODEL, ""), _format_table(tomllib.loads(files.get(MODEL, ""))))
    for model, *observe in itertools.product(models, *map(_list_observe_forms, tables["observe"])):
        texts = files | {
            MODEL: re.sub(r'(?m)^disease = "\w+"\n', "", model),
            CONFIG: _format_table(tables | {"observe": observe}),
        }
        yield hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()


def list_old_batch_digests(inputs: PackedInputs) -> Iterator[str]:
    """Yield each digest under which version 0.1.0 could have stored a series of a batch with these inputs."""
    return _list_digests(inputs.document.to_dict(), inputs.files)


def list_old_backtest_digests(inputs: PackedInputs, was_misread: bool) -> Iterator[str]:
    """Yield each digest under which version 0.1.0 could have stored the forecast from one origin.

    A stored forecast has no likelihood to compare. Early releases read exits from stages, and the time in
    initial values, differently. If the model `was_misread` so, only the digests from after the mending count.
    """
    tables = inputs.document.to_dict()
    tables["backtest"] = _put_first(tables["backtest"], ["horizons"])
    if "window" in tables["backtest"]:
        tables.setdefault("change", [])
    for digest in _list_digests(tables, inputs.files):
        yield hashlib.sha256(f"{digest} second reading".encode()).hexdigest() if was_misread else digest
