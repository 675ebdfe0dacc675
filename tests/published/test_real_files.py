"""Real surveillance files, against the values that their manifest states."""

import json

import numpy as np
import pytest
from epiweeks import Week

import calibrate
from calibrate import InputError

RJ = "raw/xlsx_rj_municipio_x_week_2010_2016_noheader.xlsx"
PAHO = {"column": "Total of Dengue Cases (b)", "where": {"Country or Subregion": "Brazil"}}
SP = "raw/excel_csv_sp_municipio_x_week_2024.csv"

# The file, the key of its expected values, the options, and the year of a table whose labels have none.
CASES = [
    ("IMDC2026_AggregatedData-Dengue_RS.csv", "cases", {}, None),
    ("dengue_uf_weekly_2010_2025_wide.csv", "SP", {"column": "sp"}, None),
    ("dengue_uf.csv.gz", "RS", {"where": {"uf": "RS"}}, None),
    ("dengue_uf.csv.gz", "RS", {"row": "rs"}, None),
    ("rs_municipalities_2024_weekly_with_population.csv", "Porto Alegre", {"row": "Porto Alegre"}, None),
    ("rs_municipalities_2024_weekly_with_population.csv", "Porto Alegre", {"row": 431490}, None),
    *(
        (RJ, f"Rio de Janeiro {year}", {"row": "rio de janeiro", "sheet": year}, year)
        for year in range(2010, 2017)
    ),
    ("raw/tabnet_br_by_week_2025.csv", "Casos_Prováveis", {}, 2025),
    ("raw/tabnet_br_municipio_x_week_2014.csv", "170950 GURUPI", {"row": "Gurupi"}, 2014),
    ("raw/tabnet_br_municipio_x_week_2014.csv", "350950 CAMPINAS", {"row": "3509502"}, 2014),
    ("raw/tabnet_br_municipio_x_week_2014.csv", "Total", {"row": "Total"}, 2014),
    (
        "raw/tabnet_mg_region_municipio_x_week_2007.csv",
        ".....  BELO HORIZONTE",
        {"row": "Belo Horizonte"},
        2007,
    ),
    ("raw/tabnet_mg_region_municipio_x_week_2007.csv", "Total", {"row": "total"}, 2007),
    ("raw/tabnet_uf_x_year_2007_2013.csv", "43 Rio Grande do Sul", {"row": "43"}, None),
    ("raw/tabnet_uf_x_year_2007_2013.csv", "Total", {"row": "total"}, None),
    ("raw/xlsx_tabnet_br_year_x_month_2014_2024.xlsx", "monthly", {}, None),
    ("raw/infodengue_fortaleza_2014_2025.csv", "casos", {}, None),
    ("raw/infodengue_sao_paulo_2023_2024.csv", "casos", {}, None),
    (SP, "Campinas", {"row": "Campinas", "year": 2024}, 2024),
    (SP, "all", {"row": "total", "year": 2024}, 2024),
    ("raw/sesrs_panel_2022_head.csv", "Confirmados by year+week present", {"column": "confirmados"}, None),
    (
        "raw/opendengue_v1_3_national_subset.csv",
        "BRAZIL Year=2019",
        {"where": {"adm_0_name": "Brazil", "Year": 2019}},
        None,
    ),
    ("raw/paho_plisa_week52_2014_2025.csv", "Brazil", PAHO, None),
    ("raw/paho_plisa_week52_2014_2025.csv", "Brazil", {**PAHO, "time": "Year"}, None),
    ("influenza_england_1978_school.csv", "in_bed", {"column": "in_bed"}, None),
    ("dengue_yap_2011.csv", "value", {}, None),
]


@pytest.fixture
def expected(shared):
    return {
        entry["file"]: entry["expected"]
        for entry in json.loads((shared / "data/manifest.json").read_text(encoding="utf-8"))
    }


def covers(series, index, text, year):
    if year or len(text) == 6:
        return str(series.start[index]) == str(
            Week(year or int(text[:4]), int(text[-2:].strip())).startdate()
        )
    return str(series.start[index] + np.timedelta64(5 if len(text) == 4 else 0, "D")).startswith(text)


@pytest.mark.parametrize(("file", "key", "options", "year"), CASES)
def test_a_series_has_its_stated_length_ends_sum_and_peak(expected, file, key, options, year):
    series, wanted = calibrate.read_series(file, **options), expected[file][key]
    assert (len(series), series.value.sum(), series.value.max()) == (
        wanted["n"],
        wanted["sum"],
        wanted["peak"],
    )
    for index, name in ((0, "first"), (-1, "last"), (series.value.argmax(), "peak_at")):
        assert covers(series, index, wanted[name], year)


def test_the_files_with_other_kinds_of_expected_values(expected):
    file = "target_municipalities_monthly_one_year_each.csv"
    for key, total in expected[file].items():
        series = calibrate.read_series(file, row=key[:-5])
        assert (len(series), series.value.sum(), str(series.start[0])) == (12, total, f"{key[-4:]}-01-01")
    file = "gurupi_annual_2007_2024.csv"
    assert list(calibrate.read_series(file).value[:10]) == expected[file]["2007-2016"]
    file = "population_uf_2001_2024.csv"
    assert calibrate.read_series(file, column="population", row="RS").value[-1] == expected[file]["RS 2024"]
    assert calibrate.read_series(file, column="population").value[-1] == expected[file]["Brazil 2024"]
    assert calibrate.read_series("dengue_uf.csv.gz").value.sum() == expected["dengue_uf.csv.gz"]["sum"]


def test_the_line_list_is_counted_by_week_of_onset(expected):
    file = "raw/sinan_linelist_rio_2023_2024.csv.gz"
    series, wanted = calibrate.read_series(file), expected[file]["DT_SIN_PRI"]
    assert (len(series), series.value.sum(), series.value.max()) == (
        wanted["weeks spanned"],
        wanted["with date"],
        wanted["peak"][1],
    )
    assert covers(series, series.value.argmax(), wanted["peak"][0], None)
    assert calibrate.read_series(file, where={"CLASSI_FIN": [11, 12]}, count="month").value.sum() == 849 + 32


def test_the_damaged_table_and_the_misplaced_total_are_named(shared):
    with pytest.raises(InputError, match=r"28 of the 29 rows do not add up.*shifted"):
        calibrate.read_series("raw/damaged_tabnet_uf_x_month_shifted_columns.csv", row="Acre", year=2024)
    assert "misplaced total" in " ".join(calibrate.read_series(RJ, row="Rio de Janeiro", year=2016).notes)


def test_the_mixed_rows_of_yap_leave_no_gap(shared):
    series = calibrate.read_series("dengue_yap_2011.csv")
    assert np.all(series.start[1:] == series.end[:-1] + np.timedelta64(1, "D"))
