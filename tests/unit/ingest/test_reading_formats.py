"""Encodings, workbooks, frames and archives, and the limits on their size."""

import gzip
import json
import zipfile

import pandas as pd
import pytest

import calibrate
from calibrate import InputError
from calibrate.ingest.formats import workbooks
from tests.support.small_tables import TABNET, WEEKS, rows


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1", "cp1252", "cp850", "mac_roman"]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_encoding_keeps_the_accents(read, encoding, pack):
    series = read(pack(TABNET.replace("\n", "\r\n").encode(encoding)), row="São José")
    assert rows(series) == WEEKS
    assert 'The row "431490 SÃO JOSÉ" was read.' in series.notes


FRAME = pd.DataFrame(
    {"Data": pd.to_datetime(["2023-12-31", "2024-01-07", "2024-01-14"]), "Casos": [5.0, 1218.0, 0.0]}
)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_needs_its_sheet_named_only_if_it_has_several(tmp_path, suffix):
    with pd.ExcelWriter(path := tmp_path / f"book.{suffix}") as book:
        FRAME.to_excel(book, sheet_name="Dengue", index=False, startrow=2, startcol=1)
        FRAME.assign(Casos=[1.218, 2, 3]).to_excel(book, sheet_name="Zika", index=False)
    with pytest.raises(InputError, match='sheet="Dengue"'):
        calibrate.read_series(path)
    assert rows(calibrate.read_series(path, sheet="dengue")) == WEEKS
    assert calibrate.read_series(path, sheet="Zika").value[0] == 1.218


def test_an_old_excel_file(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("2024")
    for row, cells in enumerate([("Semana", "Casos"), (1, 5), (2, 1218), (3, 0)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(tmp_path / "old.xls"))
    assert rows(calibrate.read_series(tmp_path / "old.xls")) == WEEKS


def test_a_dataframe_with_or_without_an_index_of_dates():
    assert {
        rows(calibrate.read_series(frame))
        for frame in (FRAME, FRAME.set_index("Data"), FRAME.set_index("Data")["Casos"])
    } == {WEEKS}


def test_infodengue_json(read):
    records = [
        {
            "data_iniSE": 1703980800000 + week * 604800000,
            "SE": 202401 + week,
            "casos_est": 1.5,
            "casos": n,
            "tweet": None,
        }
        for week, n in enumerate((5, 1218, 0))
    ]
    assert (
        rows(read(json.dumps(records[::-1]), "a.json"))
        == rows(read(json.dumps(records), "a.json", time="data_iniSE"))
        == WEEKS
    )


@pytest.mark.parametrize(
    ("limit", "pack"),
    [
        ("MOST_FILE_BYTES", bytes),
        ("decoding.MOST_ROWS", bytes),
        ("decoding.MOST_UNPACKED_BYTES", gzip.compress),
    ],
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, pack):
    monkeypatch.setattr(f"calibrate.ingest.formats.{limit}", 500)
    with pytest.raises(InputError, match="past the limit"):
        read(pack(b"2024-01-01,1\n" * 1000))


def test_an_archive_that_unpacks_far_beyond_a_table_is_refused_early(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="times its size"):
        read(gzip.compress((b"0" * 999 + b"\n") * 80_000))
    monkeypatch.setattr(workbooks, "MOST_WORKBOOK_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "0" * 20_000)
    with pytest.raises(InputError, match="unpacks to over"):
        calibrate.read_series(tmp_path / "big.xlsx")
