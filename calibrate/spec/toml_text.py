"""Tables as TOML that reads like a file written by hand: one line for each entry."""

import re
from typing import Any

import tomli_w


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(line(key, entry) for key, entry in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"x": value}).strip().removeprefix("x = ")


def line(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else inline(key)} = {inline(value)}"


def document(comment: str, content: dict[str, Any]) -> str:
    """Empty entries are left out."""
    head, sections = [f"# {comment}"], []
    for key, value in content.items():
        if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
            heading, tables = (f"[{key}]", [value]) if isinstance(value, dict) else (f"[[{key}]]", value)
            sections += [[heading, *(line(*entry) for entry in table.items())] for table in tables if table]
        elif value not in ("", []):
            head.append(line(key, value))
    return "\n\n".join(map("\n".join, [head, *sections])) + "\n"
