"""Random series, written in random dialects, must come back as they were."""

import calendar
import csv
import datetime as dt
import gzip
import io

import numpy as np
from epiweeks import Week
from hypothesis import given, settings
from hypothesis import strategies as st

import calibrate
from tests.support.cases import FULL_SIZE

PORTUGUESE = [
    "Janeiro",
    "Fevereiro",
    "Março",
    "Abril",
    "Maio",
    "Junho",
    "Julho",
    "Agosto",
    "Setembro",
    "Outubro",
    "Novembro",
    "Dezembro",
]
SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]
DATES = [
    str,
    "{:%d/%m/%Y}".format,
    "{:%m/%d/%Y}".format,
    "{:%d.%m.%y}".format,
    "{:%Y%m%d}".format,
    "{:%Y-%m-%d 00:00:00}".format,
    "{:%d %b %Y}".format,
]
WEEKS = [
    "{0.year}{0.week:02}",
    "{0.year}-W{0.week:02}",
    "SE {0.week}/{0.year}",
    "Semana {0.week:02} de {0.year}",
]
SPELLINGS = {
    "day": DATES,
    "week": DATES + [lambda day, form=form: form.format(Week.fromdate(day)) for form in WEEKS],
    "month": [
        "{:%Y-%m}".format,
        "{:%m/%Y}".format,
        str,
        lambda day: f"{PORTUGUESE[day.month - 1]} de {day.year}",
        lambda day: f"{SPANISH[day.month - 1]}-{day:%y}",
    ],
    "year": ["{:%Y}".format],
}
HEADINGS = {"day": "Data", "week": "Semana", "month": "Mês", "year": "Año"}


def periods(unit, origin, count):
    if unit in ("day", "week"):
        length = 1 if unit == "day" else 7
        first = Week.fromdate(origin).startdate()
        return [
            (first + dt.timedelta(length * i), first + dt.timedelta(length * (i + 1) - 1))
            for i in range(count)
        ]
    if unit == "year":
        return [(dt.date(origin.year + i, 1, 1), dt.date(origin.year + i, 12, 31)) for i in range(count)]
    months = [divmod(12 * origin.year + origin.month + i, 12) for i in range(count)]
    return [(dt.date(y, m + 1, 1), dt.date(y, m + 1, calendar.monthrange(y, m + 1)[1])) for y, m in months]


@settings(max_examples=2000 if FULL_SIZE else 400)
@given(st.data())
def test_a_series_comes_back_from_any_dialect(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    unit = pick(*SPELLINGS)
    values = data.draw(st.lists(st.integers(0, 900) | st.integers(0, 3_000_000), min_size=14, max_size=30))
    gap = pick(None, 0, 5)
    spans = periods(unit, data.draw(st.dates(dt.date(1995, 1, 1), dt.date(2030, 1, 1))), len(values))
    spell, mark, blank = pick(*SPELLINGS[unit]), pick("", ".", ",", " "), pick("", "NA", "-")
    order = pick(slice(None), slice(None, None, -1))
    labels = [spell(first) for first, _ in spans][order]

    def number(value):
        return f"{value:,}".replace(",", mark)

    cells = [blank if index == gap else number(value) for index, value in enumerate(values)][order]
    total = sum(value for index, value in enumerate(values) if index != gap)
    shape, options = pick("down", "strata", "across"), {}
    if shape == "across":
        table = [
            ["Lugar", *labels, "Total"],
            ["Outro", *["1"] * len(cells), len(cells)],
            ["São Tomé", *cells, number(total)],
        ]
        options = {"row": "sao tome"}
    elif shape == "strata":
        table = [
            [HEADINGS[unit], "Sexo", "Casos"],
            *(
                row
                for pair in zip(labels, cells, strict=True)
                for row in ([pair[0], "F", pair[1]], [pair[0], "M", "0"])
            ),
        ]
    else:
        table = [
            [HEADINGS[unit], "Casos"],
            *map(list, zip(labels, cells, strict=True)),
            *pick([], [["Total", number(total)]]),
        ]
    table = (
        pick([], [["Casos de dengue, por período"], []])
        + table
        + pick([], [[], ["Fonte: Secretaria de Saúde, 2024"]])
    )
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(*",;\t|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(table)
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(
        pick(bytes, gzip.compress)(
            pick(str, str.upper)(text.getvalue()).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
        )
    )

    series = calibrate.read_series(path, **options)
    assert list(zip(series.start.tolist(), series.end.tolist(), strict=True)) == spans
    assert np.array_equal(
        series.value,
        [np.nan if index == gap else value for index, value in enumerate(values)],
        equal_nan=True,
    )
