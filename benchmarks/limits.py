"""Each limit of docs/reference/limits.md: at ten times the usual size, at the limit, and past it.

Every trial is a whole command, and is killed at 4 GB or 60 s. Arguments choose the limits by name.
"""

import datetime as dt
import gzip
import math
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import psutil
import tomli_w

from benchmarks.common import resident_bytes
from calibrate.core import limits

MOST_BYTES, MOST_SECONDS = 4e9, 60
SIR = {
    "infected": ["I"],
    "parameters": {"beta": 0.5, "gamma": 0.2},
    "states": {"S": 0.999, "I": 0.001},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I", "infects": True},
        "recovery": {"from": "I", "rate": "gamma * I"},
    },
}
SIMULATE, MOVE = "simulate model.toml --until 365 --every 73", {"I": 0.01}


def write(folder: Path, content: dict, name: str = "model.toml") -> None:
    (folder / name).write_text(tomli_w.dumps(content), encoding="utf-8")


def with_contact(folder: Path, definitions: dict[str, str]) -> None:
    infection = SIR["flows"]["infection"] | {"rate": f"{list(definitions)[-1]} * S * I"}
    write(folder, SIR | {"define": definitions, "flows": SIR["flows"] | {"infection": infection}})


def fit_config(folder: Path, days: int = 70, **keys: object) -> None:
    first, shape = dt.date(2024, 1, 7), [3, 18, 90, 270, 300, 160, 60, 20, 6, 2]
    rows = [f"{first + dt.timedelta(7 * week)},{shape[week * 70 // days]}" for week in range(days // 7)]
    (folder / "cases.csv").write_text("\n".join(["date,cases", *rows]), encoding="utf-8")
    observe = [{"file": "cases.csv", "total": "infection", "noise": "negbin(k=10)"}]
    write(
        folder,
        {"model": "sir", "estimate": {"beta": "uniform(0.2, 1)"}, "observe": observe, **keys},
        "fit.toml",
    )


def expression(folder: Path, characters: int) -> str:
    terms = "".join(f"+sin({number + 1000}*S)/1e6" for number in range((characters - 4) // 16))
    with_contact(folder, {"contact": f"beta{terms}".ljust(characters)})
    return "analyze model.toml"


def model_text(folder: Path, characters: int) -> str:
    """Sums of 20 saturating terms each."""
    sums = {
        f"d{number:03}": " + ".join(f"I / ({1000 + 20 * number + term} + S)" for term in range(20))
        for number in range((characters - 400) // 358)
    }
    with_contact(folder, sums | {"contact": f"beta / (1 + {' + '.join(sums)})"})
    return SIMULATE


def chain(folder: Path, length: int) -> str:
    links = {f"d{number + 1}": f"d{number} / (1 + 1e-5 * d{number} * I)" for number in range(length - 2)}
    with_contact(folder, {"d0": "beta"} | links)
    return "analyze model.toml"


def states(folder: Path, count: int) -> str:
    stages = [f"E{number}" for number in range(count - 2)]
    flows = {"infection": SIR["flows"]["infection"] | {"to": "E0"}, "recovery": SIR["flows"]["recovery"]}
    for stage, following in zip(stages, [*stages[1:], "I"], strict=True):
        flows[f"from_{stage}"] = {"from": stage, "to": following, "rate": f"{count / 100} * {stage}"}
    content = {"states": SIR["states"] | dict.fromkeys(stages, 0), "flows": flows, "infected": [*stages, "I"]}
    write(folder, SIR | content)
    return SIMULATE


def elements(folder: Path, count: int) -> str:
    size = math.isqrt(count)
    rate = "sum(C[age, other] for other in age) * X"
    content = {"dimensions": {"age": size}, "parameters": {"C[age, age]": 1e-3 / size}, "states": {"X": 1}}
    write(folder, content | {"equations": {"X": f"-sum({rate} for age in age) / {size}"}})
    return SIMULATE


def terms(folder: Path, count: int) -> str:
    """Each group has a sum over all pairs of groups."""
    size = int((count / 2) ** (1 / 3) + 0.5)
    rate = "-sum(X[a] * X[b] for a in age for b in age) / 1e9"
    write(folder, {"dimensions": {"age": size}, "states": {"X[age]": 1}, "equations": {"X[age]": rate}})
    return SIMULATE


def knots(folder: Path, count: int) -> str:
    fit_config(folder, change=[{"parameter": "beta", "smooth": {"every": 70 / count}}])
    return "run fit.toml --max-seconds 50"


def patches(folder: Path, count: int) -> str:
    write(folder, {"model": "sir", "patches": {"count": count, "shape": "ring", "move": MOVE}})
    return SIMULATE


def links(folder: Path, count: int) -> str:
    rows = (f"p{link // 999},p{(link // 999 + 1 + link % 999) % 1002},0.001" for link in range(count))
    (folder / "edges.csv").write_text("\n".join(["from,to,weight", *rows]), encoding="utf-8")
    write(folder, {"model": "sir", "patches": {"edges": "edges.csv", "move": MOVE}})
    return SIMULATE


def infected(folder: Path, count: int) -> str:
    patches(folder, count)
    return "sweep model.toml --vary beta=0.4,0.5"


def switches(folder: Path, count: int) -> str:
    with_contact(folder, {"contact": f"2 * beta * step(cos(pi * {count} * t / 365))"})
    return SIMULATE


def sampler(key: str) -> Callable[[Path, int], str]:
    def trial(folder: Path, size: int) -> str:
        fit_config(folder, sampler={key: size})
        return "run fit.toml --max-seconds 40"

    return trial


def weeks(folder: Path, count: int) -> str:
    fit_config(folder)
    subprocess.run(
        [sys.executable, "-m", "calibrate", "run", "fit.toml", "--out", "run"],
        cwd=folder,
        capture_output=True,
    )
    return f"forecast run --weeks {count}"


def rows(folder: Path, count: int) -> str:
    days = "".join(f"{dt.date(2024, 1, 1) + dt.timedelta(day)},431490\n" for day in range(250))
    with (folder / "list.csv").open("w", encoding="utf-8") as file:
        file.writelines(["DT_SIN_PRI,ID_MN_RESI\n", *[days] * ((count - 1) // 250)])
    return "data list.csv"


def file_size(folder: Path, size: int) -> str:
    """Past the limit, a sparse file will do."""
    with (folder / "list.csv").open("w", encoding="utf-8") as file:
        if size > limits.MOST_FILE_BYTES:
            file.truncate(size)
        else:
            file.write("DT_SIN_PRI,remarks\n")
            file.writelines(f"2024-03-{1 + row % 28:02},{'x' * 988}\n" for row in range(size // 1000 - 1))
    return "data list.csv"


def packing(folder: Path, ratio: int) -> str:
    """100 MB of equal rows. A comment in the header brings the file to the size that gives this ratio."""
    text = f"DT_SIN_PRI,remarks\n2024-03-20,x\n{f'2024-03-01,{chr(120) * 988}{chr(10)}' * 100_000}".encode()
    packed = gzip.compress(text)
    comment = b"x" * (len(text) // ratio + 1 - len(packed))
    (folder / "list.csv.gz").write_bytes(packed[:3] + b"\x10" + packed[4:10] + comment + b"\0" + packed[10:])
    return "data list.csv.gz"


def unpacked_size(folder: Path, size: int) -> str:
    """The same megabyte again and again, packed to about a hundredth."""
    lines = (f"2024-03-{1 + row % 28:02},{row * 2654435761 % 2**32:x<988x}\n" for row in range(1000))
    megabyte = gzip.compress("".join(lines).encode())
    (folder / "list.csv.gz").write_bytes(
        gzip.compress(b"DT_SIN_PRI,remarks\n") + megabyte * (size // 10**6 - 1)
    )
    return "data list.csv.gz"


def horizons(folder: Path, count: int) -> str:
    fit_config(folder, backtest={"horizons": count})
    return "backtest fit.toml"


def workbook(folder: Path, rows: str, corner: str) -> str:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["DT_SIN_PRI", *(f"field {number}" for number in range(99))])
    sheet.append(["2024-03-20", *range(99)])
    book.save(folder / "one.xlsx")
    with zipfile.ZipFile(folder / "one.xlsx") as one, zipfile.ZipFile(folder / "list.xlsx", "w", 8) as many:
        for name in one.namelist():
            text = one.read(name).decode()
            if "worksheets/" in name:
                text = text.replace("<sheetViews>", f'<dimension ref="A1:{corner}"/><sheetViews>')
                text = text.replace("</sheetData>", f"{rows}</sheetData>")
            many.writestr(name, text)
    return "data list.xlsx"


def cells(folder: Path, count: int) -> str:
    """The last row is far below the first, with nothing between."""
    last = count // 100
    return workbook(
        folder, f'<row r="{last}"><c t="str"><v>2024-03-01</v></c>{"<c><v>1</v></c>" * 99}</row>', f"CV{last}"
    )


def workbook_size(folder: Path, size: int) -> str:
    row = f'<row><c t="str"><v>2024-03-01</v></c>{"<c><v>1</v></c>" * 99}</row>'
    count = (size - 50_000) // len(row)
    return workbook(folder, row * count, f"CV{count + 2}")


#: How to set a trial up, ten times the usual size, and the limit.
TRIALS: dict[str, tuple[Callable[[Path, int], str], int, int]] = {
    "expression": (expression, 1000, limits.LONGEST_EXPRESSION),
    "model-text": (model_text, 20_000, limits.LONGEST_MODEL),
    "chain": (chain, 40, limits.LONGEST_CHAIN),
    "states": (states, 100, limits.MOST_STATES),
    "elements": (elements, 2560, limits.MOST_ELEMENTS),
    "terms": (terms, 10_000, limits.MOST_TERMS),
    "knots": (knots, 100, limits.MOST_KNOTS),
    "patches": (patches, 500, limits.MOST_PATCHES),
    "links": (links, 10_000, limits.MOST_LINKS),
    "infected": (infected, 500, limits.MOST_INFECTED),
    "switches": (switches, 1000, limits.MOST_SWITCHES),
    "steps": (lambda _, n: f"simulate sir --until {n} --every {n} --step 1", 100_000, limits.MOST_STEPS),
    "times": (lambda _, n: f"simulate sir --until 100 --every {100 / n}", 10_000, limits.MOST_TIMES),
    "values": (
        lambda folder, n: patches(folder, 1000).replace("--every 73", f"--every {365 / (n // 3000 - 1)}"),
        1_000_000,
        limits.MOST_VALUES,
    ),
    "sweep": (lambda _, n: f"sweep sir --vary beta=0.1:1:{n}", 1000, limits.MOST_SWEEP_POINTS),
    "weeks": (weeks, 40, limits.MOST_WEEKS),
    "horizons": (horizons, 40, limits.MOST_HORIZONS),
    "ess": (sampler("ess"), 10_000, limits.MOST_ESS),
    "ensembles": (sampler("ensembles"), 40, limits.MOST_ENSEMBLES),
    "walkers": (sampler("walkers"), 2560, limits.MOST_WALKERS),
    "particles": (sampler("particles"), 20_480, limits.MOST_PARTICLES),
    "rows": (rows, 2_000_000, limits.MOST_ROWS),
    "file-size": (file_size, 500_000_000, limits.MOST_FILE_BYTES),
    "unpacked-size": (unpacked_size, 500_000_000, limits.MOST_UNPACKED_BYTES),
    "packing": (packing, 100, limits.MOST_PACKING_RATIO),
    "workbook-size": (workbook_size, 50_000_000, limits.MOST_WORKBOOK_BYTES),
    "cells": (cells, 5_000_000, limits.MOST_CELLS),
}


def capped(folder: Path, command: str) -> str:
    began, peak = time.time(), 0
    with (folder / "errors").open("w+", encoding="utf-8") as errors:
        process = psutil.Popen(
            [sys.executable, "-m", "calibrate", *command.split()],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        while process.poll() is None:
            peak = max(peak, resident_bytes(process))
            if peak > MOST_BYTES or time.time() - began > MOST_SECONDS:
                process.kill()
            time.sleep(0.1)
        errors.seek(0)
        last = errors.read().strip().rpartition("\n")[2][:110]
    ending = {0: "done", 2: "refused", 3: "not converged"}.get(process.returncode, "KILLED OR FAILED")
    return f"{ending}, {time.time() - began:.0f} s, {peak / 1e9:.1f} GB{f': {last}' * (ending != 'done')}"


def main(names: list[str]) -> None:
    for name in names or TRIALS:
        set_up, tenfold, limit = TRIALS[name]
        for size in (tenfold, limit, limit + max(limit // 50, 1)):
            with tempfile.TemporaryDirectory() as folder:
                print(f"{name} {size:,}: {capped(Path(folder), set_up(Path(folder), size))}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
