"""Each behaviour of the reader, on a small file of our own."""

import datetime as dt
import gzip
import subprocess
import sys

import pytest

from calibrate import InputError
from tests.support.small_tables import TABNET, WEEKS, rows

MONTHS = "2024-01-01,2024-01-31,5 2024-02-01,2024-02-29,1218 2024-03-01,2024-03-31,0"
REGIONS = """Período:2024
Região/Município Resid.;Jan;Fev;Mar;Total
31001 Alfa;5;1218;-;1223
.....  ALFA;4;18;-;22
.....  BETA;1;1200;-;1201
Total;5;1218;-;1223
"""
LINE_LIST = """DT_NOTIFIC,DT_SIN_PRI,CLASSI_FIN
2024-01-09,2024-01-06,10
2024-01-09,2024-01-06,5
2024-02-01,2024-01-14,11
2024-02-01,,10"""


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("SE,casos\n202403,0\n202402,1218\n202401,5", {}, WEEKS),
        ("semana;casos\n01/2024;5\n02/2024;1.218\n03/2024;0\n\nTotal;1.223\nFonte: SMS", {}, WEEKS),
        ('week\tcases\n2024-W01\t5\n2024-W02\t"1,218"\n2024-W03\t0', {}, WEEKS),
        ("Casos em 2024\n\nSemana|Casos\nSE 1|5\nSE 2|1 218\nSE 3|0", {}, WEEKS),
        ("Exportado em:,2025-03-04\nsemana,casos\n1,5\n2,1218\n3,0", {"year": 2024}, WEEKS),
        ("ANO,SEMANA EPIDEMIOLÓGICA,CASOS\n2024,1,5\n2024,2,1218\n2024,3,0", {"column": "casos"}, WEEKS),
        ("data;casos\n31/12/2023;5\n07/01/2024;1218\n14/01/2024;0", {}, WEEKS),
        ("date,cases\n12/31/23,5\n1/7/24,1218\n1/14/24,0", {}, WEEKS),
        ("data,casos\n45291,5\n45298,1218\n45305,0", {}, WEEKS),
        ("week_ending,cases\n2024-01-06,5\n2024-01-13,1218\n2024-01-20,0", {}, WEEKS),
        (
            "data,SE,casos\n-,(semana),(n)\n,202.401,5\n,202.402,1218\n,202.403,0\nTotal,607206,1223",
            {},
            WEEKS,
        ),
        (
            "SE,notificações\n202401,5\n202402,1218\n202403,0\nSa".encode() + b"\xfade",
            {"column": "Notificações"},
            WEEKS,
        ),
        ('"data" "casos"\n"1" 2023-12-31 5\n"2" 2024-01-07 1218\n"3" 2024-01-14 0', {}, WEEKS),
        ("Ano;SE;Casos\n2024;1;5\n;2;1218\n;3;0", {}, WEEKS),
        (
            "uf;SE;casos\nRS;202401;5\n;202402;1218\n;202403;0\nSC;202401;1\n;202402;1\n;202403;1",
            {"row": "RS"},
            WEEKS,
        ),
        (
            "Ano/mês;Casos\n2024;1223\n..Janeiro/2024;5\n..Fevereiro/2024;1218\n..Março/2024;0\nTotal;1223",
            {},
            MONTHS,
        ),
        (
            "local,Jan,Fev,Mar\nBrasil,5,1218,0\nNorte,2,18,0\nSul,3,1200,0",
            {"row": "total", "year": 2024},
            MONTHS,
        ),
        (
            "ano,local,casos\n2020,Brasil,3\n2020,Norte,1\n2020,Sul,2\n2021,Brasil,5\n2021,Norte,4\n2021,Sul,1",
            {},
            "2020-01-01,2020-12-31,3 2021-01-01,2021-12-31,5",
        ),
        (
            "DT_SIN_PRI,CS_SEXO,Freq\n2024-01-07,F,10\n2024-01-07,M,20\n2024-01-08,F,3",
            {},
            "2024-01-07,2024-01-07,30 2024-01-08,2024-01-08,3",
        ),
        (
            "NU_NOTIFIC,DT_SIN_PRI,NU_IDADE_N\n1,2024-01-05,4025\n2,2024-01-08,4030",
            {},
            "2023-12-31,2024-01-06,1 2024-01-07,2024-01-13,1",
        ),
        (
            "date,week,cases\n2025-12-29,2026-W01,1\n2026-01-05,2026-W02,2",
            {},
            "2025-12-29,2026-01-04,1 2026-01-05,2026-01-11,2",
        ),
        ("isoweek,cases\n2026-W01,1\n2026-W02,2", {}, "2025-12-29,2026-01-04,1 2026-01-05,2026-01-11,2"),
        (
            "data,SE,casos\n2024-01-13,202402,1\n2024-01-14,202403,2\n2024-01-15,202403,3",
            {},
            "2024-01-13,2024-01-13,1 2024-01-14,2024-01-14,2 2024-01-15,2024-01-15,3",
        ),
        (
            "versao,casos,SE,data\n2025-05-19,5,202401,2023-12-31\n2025-05-19,1218,202402,2024-01-07\n2025-05-19,0,202403,2024-01-14",
            {},
            WEEKS,
        ),
        ("2023-12-31 5\n2024-01-07 1218\n2024-01-14 0", {}, WEEKS),
        ('"","date","n"\n"1","2023-12-31",5\n"2","2024-01-07",1218\n"3","2024-01-14",0', {}, WEEKS),
        ("sep=;\nSE;acumulado\n202401;5\n202402;1223\n202403;1223", {"cumulative": True}, WEEKS),
        ("SE,sexo,casos\n202401,F,2\n202401,M,3\n202401,Total,5\n202402,F,1218\n202403,M,0", {}, WEEKS),
        (
            "SE,uf,casos\n202401,RS,5\n202401,SC,9\n202402,RS,1218\n202403,RS,0",
            {"where": {"UF": "rs"}},
            WEEKS,
        ),
        (
            "data_iniSE,SE,casos_est,casos\n2024-01-14,202403,9.5,0\n2024-01-03,202402,1218,1218\n2023-12-31,202401,5,5",
            {},
            WEEKS,
        ),
        (TABNET, {"row": "sao jose"}, WEEKS),
        (TABNET, {"row": 4314902}, WEEKS),
        (
            "lugar,202401,202402,202403,202404\nAlfa,5,1218,0,\nBeta,1,2,3,",
            {"row": "Alfa", "period": "week"},
            WEEKS,
        ),
        ("mês;casos\njan/24;5\nfev/24;1218\nmar/24;0", {}, MONTHS),
        ("año,mes,casos\n2024,Enero,5\n2024,Febrero,1218\n2024,Marzo,0", {}, MONTHS),
        ("month,cases\nJanuary 2024,5\nFebruary 2024,1218\nMarch 2024,0", {}, MONTHS),
        ("date,cases\n2024-01-31,5\n2024-02-29,1218\n2024-03-31,0", {}, MONTHS),
        ("data,casos\n01/01/2024,5\n01/02/2024,1218\n01/03/2024,0", {"dates": "dmy"}, MONTHS),
        ("Ano;Jan;Fev;Mar;Total\n2024;5;1218;0;1223", {}, MONTHS),
        (REGIONS, {"row": "total"}, MONTHS),
        (REGIONS, {"row": "31001"}, MONTHS),
        (
            REGIONS,
            {"row": "Alfa"},
            "2024-01-01,2024-01-31,4 2024-02-01,2024-02-29,18 2024-03-01,2024-03-31,0",
        ),
        (
            "Mês,2023,2024\nNov,1,3\nDez,2,\nTotal,3,3",
            {},
            "2023-11-01,2023-11-30,1 2023-12-01,2023-12-31,2 2024-11-01,2024-11-30,3",
        ),
        (
            ",2023,,2024\nlugar,Nov,Dez,Jan\nAlfa,1,2,3",
            {},
            "2023-11-01,2023-11-30,1 2023-12-01,2023-12-31,2 2024-01-01,2024-01-31,3",
        ),
        ("SE,casos\n202053,1\n202102,2", {}, "2020-12-27,2021-01-02,1 2021-01-10,2021-01-16,2"),
        ("semana,casos\n52,1\n1,2", {"year": 2023}, "2023-12-24,2023-12-30,1 2023-12-31,2024-01-06,2"),
        (
            "ano,casos\n2020,\n2021,-\n2022,3\n2023,NA",
            {},
            "2020-01-01,2020-12-31, 2021-01-01,2021-12-31, 2022-01-01,2022-12-31,3 2023-01-01,2023-12-31,",
        ),
        ("ano,casos\n2021,-\n2022,3", {"dash": "zero"}, "2021-01-01,2021-12-31,0 2022-01-01,2022-12-31,3"),
        (
            "ano,sexo,casos\n2021,F,\n2021,M,1\n2022,F,3\n2022,M,1",
            {},
            "2021-01-01,2021-12-31, 2022-01-01,2022-12-31,4",
        ),
        ("ano;taxa\n2021;1,5\n2022;1.200,25", {}, "2021-01-01,2021-12-31,1.5 2022-01-01,2022-12-31,1200.25"),
        (
            "ano;taxa\n2021;1,218\n2022;3",
            {"decimal": ","},
            "2021-01-01,2021-12-31,1.2180 2022-01-01,2022-12-31,3",
        ),
        ("t,I\n0,1\n0.5,2\n2,3", {}, "0,0.5,1 0.5,1,2 2,2.5,3"),
        (
            "date,n\n2024-01-01,1\n2024-01-08,2\n2024-01-15,3\n2024-01-16,4\n2024-01-17,5\n2024-01-20,6",
            {},
            "2024-01-01,2024-01-07,1 2024-01-08,2024-01-14,2 2024-01-15,2024-01-15,3 "
            "2024-01-16,2024-01-16,4 2024-01-17,2024-01-17,5 2024-01-20,2024-01-20,6",
        ),
        (LINE_LIST, {}, "2023-12-31,2024-01-06,2 2024-01-07,2024-01-13,0 2024-01-14,2024-01-20,1"),
        (
            LINE_LIST,
            {"time": "DT_NOTIFIC", "count": "month", "where": {"CLASSI_FIN": [10, 11]}},
            "2024-01-01,2024-01-31,1 2024-02-01,2024-02-29,2",
        ),
        (
            "onset\n2024-01-01\n2024-01-03\n2024-01-01",
            {"count": "day"},
            "2024-01-01,2024-01-01,2 2024-01-02,2024-01-02,0 2024-01-03,2024-01-03,1",
        ),
    ],
)
def test_a_table_is_read_as_its_author_meant(read, text, options, wanted):
    series = read(text, **options)
    assert rows(series) == wanted
    assert rows(read(series.to_csv(), column="value")) == wanted


@pytest.mark.parametrize(
    ("text", "options", "parts"),
    [
        ("data,casos\n01/02/2024,5\n01/03/2024,6", {}, ["line 2", 'dates="dmy"']),
        ("data,casos\n13/02/2024,5\n02/14/2024,6", {}, ["day first", "line 3"]),
        ("SE,casos,confirmados\n202401,5,4\n202402,6,5", {}, ['"casos", "confirmados"', 'column="casos"']),
        ("periodo,casos\n202401,5\n202402,6", {}, ["week or a month", 'period="week"']),
        ("semana,casos\n1,5\n2,6", {}, ["which year", "`year`"]),
        ("Período:2019-2024\nSemana;Casos\nSemana 01;5\nSemana 02;6", {}, ["2019 to 2024", "sum over years"]),
        ("ano;taxa\n2021;1.218\n2022;3", {}, ['"1.218"', 'decimal=","']),
        ("ano;casos\n2020;7\n2021;1.218\n2022;1.21\n2023;9", {}, ['"1.218"', 'decimal=","']),
        (TABNET.replace("430230", "250010"), {"row": "Bom Jesus"}, ["several rows", "line 5"]),
        (TABNET, {}, ["3 rows", 'row="total"']),
        (TABNET, {"row": "Bom Jesus"}, ["250010 BOM JESUS", "430230 BOM JESUS", "IBGE code"]),
        (TABNET, {"row": "Sao Joze"}, ['Did you mean "SÃO JOSÉ"']),
        (TABNET.replace("1225", "1226"), {"row": "431490"}, ["line 4", "1225, not 1226", 'totals="ignore"']),
        (TABNET.replace('"250010 BOM JESUS";-;1;-;-;1\n', ""), {"row": "total"}, ["line 6", "5, not 6"]),
        (
            "SE,municipio,ibge,casos\n202401,Alfa,250010,1\n202401,Alfa,430230,2",
            {"row": "alfa"},
            ["2 places", 'where={"ibge": "250010"}'],
        ),
        ("SE,casos\n202401,5\n202402,6\nTotal,12", {}, ["line 4", "11, not 12"]),
        ("SE,casos\n202401,5\n202402,6\n202402,6\n202403,1", {}, ["line 4", 'repeats="sum"']),
        ("SE,casos\n202452,5\n202453,6", {}, ["line 3", "52 epidemiological weeks"]),
        ("date,n\n2024-02-28,5\n2024-02-29,1\n2024-02-30,6", {}, ["line 4", "no such day"]),
        ("date,n\n2024-02-27,5\nontem,1\n2024-02-29,6\n2024-03-01,6", {}, ["line 3", "ontem"]),
        ("date,n\n2024-02-27,5\n2024-02-28,~5\n2024-02-29,6", {}, ["line 3", '"~5"']),
        ("date,n\n2024-02-27,5\n2024-02-28,1,218\n2024-02-29,6", {}, ["line 3", "3 cells"]),
        ('date,n,obs\n2024-02-27,5,a\n2024-02-28,1,"b\n2024-02-29,6,c', {}, ["line 3", "quotation mark"]),
        (
            "start,end,kind,n\n2024-01-01,2024-12-31,Year,9\n2024-01-07,2024-01-13,Week,1",
            {},
            ["overlap", 'where={"kind": "Year"}'],
        ),
        ("date,n\n27 de fevreiro,5\n2024-02-28,1\n2024-02-29,6\n2024-03-01,6", {}, ["line 2", "fevreiro"]),
        ("date,n\n2024-02-27,about 5\n2024-02-28,1\n2024-02-29,6", {}, ["line 2", "about 5"]),
        ("SE;Casos;Óbitos\n202401;;0\n202402;;1", {}, ['"Casos" is empty']),
        ("SE;Casos acumulados\n202401;10\n202402;30", {}, ["cumulative=True"]),
        (
            "ano,indicador,valor\n2020,casos,30\n2020,obitos,1\n2021,casos,9\n2021,obitos,0",
            {},
            ['where={"indicador": "casos"}'],
        ),
        (
            "year,entity,cases\n2020,World,30\n2020,Brazil,1\n2021,World,9\n2021,Brazil,2",
            {},
            ['where={"entity": "World"}'],
        ),
        ("", {}, ["empty"]),
        ("date,cases\n", {}, ["no table"]),
        ("<!DOCTYPE html><html>", {}, ["web page"]),
        ('{"error_message": "bad geocode"}', {}, ["bad geocode"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, ["not a table"]),
        (gzip.compress(b"date,n\n" * 99, mtime=0)[:-12], {}, ["cut short"]),
        (b"PK\x03\x04 not really", {}, ["damaged"]),
    ],
)
def test_an_ambiguity_or_a_fault_is_named_with_the_way_out(read, text, options, parts):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    for part in ("table.csv", *parts):
        assert part in str(refusal.value)


def test_a_table_without_a_header_and_with_a_misplaced_total(read):
    lines = [
        [330001, "Alfa", *range(1, 31), 465, *[""] * 21, 930],
        *([330002 + n, f"Vila {n}", *[n] * 30, *[""] * 22, 30 * n] for n in (1, 2)),
    ]
    series = read("\n".join(";".join(map(str, line)) for line in lines), row="Alfa", year=2016)
    assert (list(series.value), series.start[0].item()) == (list(range(1, 31)), dt.date(2016, 1, 3))
    assert "misplaced total" in " ".join(series.notes)


def test_a_running_total_that_starts_again_each_year_or_has_a_gap(read):
    series = read("mes,casos\n2023-10,90\n2023-11,\n2023-12,97\n2024-01,4\n2024-02,10", cumulative=True)
    assert (
        rows(series)
        == "2023-10-01,2023-10-31, 2023-11-01,2023-12-31,7 2024-01-01,2024-01-31,4 2024-02-01,2024-02-29,6"
    )


def test_the_data_command_prints_the_series_and_its_assumptions_without_a_compiler(tmp_path):
    (tmp_path / "t.csv").write_text(TABNET, encoding="cp1252")
    ended = subprocess.run(
        [
            sys.executable,
            "-X",
            "importtime",
            "-m",
            "calibrate",
            "data",
            tmp_path / "t.csv",
            "--row",
            "431490",
        ],
        capture_output=True,
        text=True,
    )
    assert ended.stdout.split() == ["start,end,value", *WEEKS.split()]
    for part in ("Windows-1252", "year 2024", "read as zero", "2 cases have no valid period"):
        assert part in ended.stderr
    assert not {line.split("|")[-1].strip() for line in ended.stderr.splitlines()} & {
        "numba",
        "llvmlite",
        "sympy",
        "scipy",
    }
