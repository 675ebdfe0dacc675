"""Each known source in small, with made-up numbers; and SINAN's list in each form that it is published in."""

import io
import shlex
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from calibrate import InputError
from calibrate.ingest import known
from tests.support import dbase

# The text, the options, and then the first day and the values.
SOURCES = {
    "SINAN": (
        "DT_NOTIFIC,DT_SIN_PRI,ID_MUNICIP,ID_MN_RESI\n2024-01-16,2024-01-08,170950,170950\n"
        "2024-01-16,2024-01-15,172100,170950\n2024-01-17,2024-01-15,170950,172100\n",
        {"row": "1709500"},
        ("2024-01-07", [1, 1]),
    ),
    "SIVEP-Gripe": (
        "DT_SIN_PRI,CO_MUN_RES,CLASSI_FIN\n2024-01-08,170950,5\n2024-01-09,172100,5\n2024-01-15,170950,4\n",
        {"row": "1709500"},
        ("2024-01-07", [1, 1]),
    ),
    "TabNet": (
        "Dengue - Notificações registradas no Sinan Net\nPeríodo:2024\nSemana epidem.;Casos\n"
        "Semana 01;4\nSemana 02;-\nTotal;4\n",
        {},
        ("2023-12-31", [4, 0]),
    ),
    "InfoDengue": (
        "data_iniSE,SE,casos_est,casos,pop\n2024-01-07,202402,9.5,7,90000\n2023-12-31,202401,5,4,90000\n",
        {},
        ("2023-12-31", [4, 7]),
    ),
    "OpenDengue": (
        "adm_0_name,adm_1_name,calendar_start_date,calendar_end_date,Year,dengue_total\n"
        "PERU,PIURA,2022-01-02,2022-01-08,2022,3\nPERU,TUMBES,2022-01-02,2022-01-08,2022,1\n"
        "PERU,PIURA,2022-01-09,2022-01-15,2022,8\n",
        {"row": "Piura"},
        ("2022-01-02", [3, 8]),
    ),
    "PAHO": (
        "Country or Subregion,Year,Epi. Week (a),Total of Dengue Cases (b),Deaths\n"
        "Peru,2022,1,3,0\nPeru,2022,2,11,1\nThe Americas,2022,1,90,2\n",
        {"row": "Peru", "cumulative": True},
        ("2022-01-02", [3, 8]),
    ),
    "DGE México": (
        "ID_REGISTRO,ENTIDAD_RES,FECHA_SIGN_SINTOMAS,ESTATUS_CASO\n"
        "1,14,02/07/2024,2\n2,14,09/07/2024,1\n14,12,09/07/2024,2\n",
        {"row": "14"},
        ("2024-06-30", [1, 1]),
    ),
    "CDC ILINet": (
        "PERCENTAGE OF VISITS\nREGION TYPE,REGION,YEAR,WEEK,%UNWEIGHTED ILI,ILITOTAL,TOTAL PATIENTS\n"
        "National,X,2020,53,1.2,12,1000\nNational,X,2021,1,1.9,19,1000\n",
        {},
        ("2020-12-27", [12, 19]),
    ),
    "WHO FluNet": (
        "COUNTRY_CODE,ISO_WEEKSTARTDATE,ORIGIN_SOURCE,SPEC_PROCESSED_NB,INF_ALL\n"
        "BRA,2024-01-01,SENTINEL,90,3\nBRA,2024-01-01,NONSENTINEL,80,2\nBRA,2024-01-08,SENTINEL,70,6\n",
        {"row": "BRA"},
        ("2024-01-01", [5, 6]),
    ),
    "JHU CSSE": (
        "Province/State,Country/Region,Lat,Long,3/1/21,3/2/21,3/3/21\n,Peru,-9.2,-75,1,4,9\n,Chile,-35,-71,2,2,3\n",
        {"row": "Peru", "cumulative": True},
        ("2021-03-01", [1, 3, 5]),
    ),
    "hubverse": (
        "location,target_end_date,observation\n06,2024-01-06,4\n06,2024-01-13,7\nUS,2024-01-06,50\n",
        {"row": "06"},
        ("2023-12-31", [4, 7]),
    ),
}


def start_and_values(series):
    return str(series.start[0]), series.value.tolist()


@pytest.mark.parametrize("name", [source.name for source in known.load_known_sources() if source.name])
def test_a_source_is_named_and_read_in_its_own_calendar(read, name):
    text, options, expected = SOURCES[name]
    series = read(text, **options)
    assert start_and_values(series) == expected
    assert f"The file was recognised as from {name}." in series.notes


def test_a_new_source_needs_no_code(read, tmp_path, monkeypatch, request):
    folder = shutil.copytree(Path(known.__file__).parent, tmp_path / "known")
    (folder / "new.toml").write_text(
        'name = "New"\nrecognised_by = [{ columns = ["p", "q", "r"] }]\ntime = ["p"]\ncount = ["r"]\n'
        'options = { date_is = "end" }'
    )
    text = "p,q,r\n2024-01-07,10,3\n2024-01-14,20,5\n"
    with pytest.raises(InputError, match="the cases may be in"):
        read(text)
    monkeypatch.setattr(known, "__file__", str(folder / "__init__.py"))
    known.load_known_sources.cache_clear()
    request.addfinalizer(known.load_known_sources.cache_clear)
    assert start_and_values(read(text)) == ("2024-01-01", [3, 5])


FIELDS = [("DT_SIN_PRI", "D", 8), ("ID_MN_RESI", "C", 6), ("NM_BAIRRO", "C", 12), ("CLASSI_FIN", "C", 2)]
CASES = [
    ("20240701", "170950", "SÃO JOSÉ", "10"),
    ("20240702", "170950", "CENTRO", "5"),
    ("20240703", "172100", "CENTRO", "10"),
    ("20240715", "170950", "SÃO JOSÉ", ""),
    ("20240716", "170950", "SÃO JOSÉ", "11"),
]
RECORDS = [*(dbase.record(FIELDS, case) for case in CASES), dbase.record(FIELDS, CASES[0], mark=b"*")]
FRAME = pd.DataFrame(CASES, columns=[name for name, _, _ in FIELDS])
FRAME["DT_SIN_PRI"] = pd.to_datetime(FRAME["DT_SIN_PRI"]).dt.date
FORMS = {
    "csv": FRAME.to_csv(index=False).encode(),
    "dbf": dbase.dbf(FIELDS, RECORDS),
    "dbc": dbase.dbc(FIELDS, RECORDS),
    "parquet": FRAME.to_parquet(),
}


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix, table in files.items():
            archive.writestr(f"DENGBR24.{suffix}", table)
    return content.getvalue()


@pytest.mark.parametrize("in_zip", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_sinans_list_is_read_in_every_form_whatever_its_name(read, form, in_zip):
    content = zipped(**{form: FORMS[form], "pdf": b"a dictionary"}) if in_zip else FORMS[form]
    assert start_and_values(read(content, row="170950")) == ("2024-06-30", [2, 0, 2])
    assert start_and_values(read(content, where={"NM_BAIRRO": "São José"})) == ("2024-06-30", [1, 0, 2])


@pytest.mark.parametrize("form", ["dbf", "dbc", "parquet", "zip"])
def test_a_download_that_was_cut_short_is_refused(read, form):
    content = (FORMS | {"zip": zipped(csv=FORMS["csv"])})[form]
    with pytest.raises(InputError, match="Download it again"):
        read(content[:-40])


def test_an_archive_of_several_tables_asks_which(read):
    content = zipped(csv="date,cases\n2024-01-07,3\n2024-01-14,5\n", dbf=FORMS["dbf"])
    with pytest.raises(InputError, match=r'sheet="DENGBR24\.csv"'):
        read(content)
    assert read(content, sheet="DENGBR24.csv").value.tolist() == [3, 5]


def test_the_note_on_discarded_cases_has_the_flags_that_leave_them_out(command):
    Path("DENGBR24.dbc").write_bytes(FORMS["dbc"])
    note = next(line for line in command("data", "DENGBR24.dbc").err.splitlines() if "discarded" in line)
    assert note.startswith("note: 1 of the rows")
    without = command("data", "DENGBR24.dbc", *shlex.split(note.partition(" say ")[2].removesuffix(".")))
    assert [line.split(",")[2] for line in without.out.splitlines()[1:]] == ["2", "0", "2"]
    assert "discarded" not in without.err


@pytest.mark.parametrize(("disease", "discarded"), [("A90", 1), ("A92.8", 2), ("B05", 0)])
def test_the_code_of_a_discarded_case_depends_on_the_disease(read, disease, discarded):
    rows = "".join(f"2024-01-08,{disease},{code}\n" for code in (1, 2, 2, 5))
    notes = read(f"DT_SIN_PRI,ID_AGRAVO,CLASSI_FIN\n{rows}").notes
    assert sum(int(note.split()[0]) for note in notes if "discarded" in note) == discarded
