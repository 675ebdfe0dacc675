import warnings

import pytest

from calibrate import InputError
from calibrate.study.loading import read_config
from tests.support.cases import write_config

ROWS = ["north,centre,0.5", "centre,north,0.25", "centre,south,1.5", "south,centre,0.75"]
LINKS = {
    ("north", "centre"): 0.5,
    ("centre", "north"): 0.25,
    ("centre", "south"): 1.5,
    ("south", "centre"): 0.75,
}
PLAIN = ["from,to,weight", *ROWS]


@pytest.fixture
def model_of(tmp_path):
    def model_of(lines, encoding="utf-8", **keys):
        (tmp_path / "edges.csv").write_text("\n".join(lines), encoding=encoding)
        patches = {"edges": "edges.csv", "move": {"I": 0.01}, **keys}
        with warnings.catch_warnings(record=True) as model_of.warnings:
            warnings.simplefilter("always")
            return read_config(write_config(tmp_path / "c.toml", {"model": "sir", "patches": patches})).model

    return model_of


def links(model):
    names = model.network.names
    return {(names[origin], names[target]): weight for origin, target, weight in model.network.links}


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        (["weight,to,from", *(",".join(row.split(",")[::-1]) for row in ROWS)], None),
        (["from,to,weight,Remarks", *(f"{row},checked" for row in ROWS)], None),
        ([f"{row}," for row in PLAIN], None),
        ([*PLAIN, "Total,,3.00"], "Line 6 is a total"),
        ([*PLAIN, "north,Total,0.5"], "Rows of totals"),
        ([*PLAIN[:2], "CENTRE,north,0.25", *PLAIN[3:]], '"centre", "CENTRE" are taken as one'),
        (
            [
                "Viagens, 2022",
                "",
                "Origem;Destino;Peso",
                *(row.replace(",", ";").replace(".", ",") for row in ROWS),
                "Fonte: IBGE",
            ],
            None,
        ),
        ([row.replace(",", "\t").replace("0.25", "1/4") for row in PLAIN], None),
    ],
)
def test_an_edge_list_is_read_as_other_tables_are(model_of, lines, note):
    assert links(model_of(lines)) == LINKS
    assert [note in str(warning.message) for warning in model_of.warnings] == [True] * bool(note)


def test_a_place_may_have_spaces_and_accents_and_accents_tell_towns_apart(model_of):
    lines = ["from,to", "Santa Maria,Iporá", "Ipora,Olho-d'Água"]
    model = model_of(lines, "cp1252", set={"N": {"Santa Maria": 70}})
    assert model.network.names == ("Santa_Maria", "Iporá", "Ipora", "Olho_d_Água")
    assert (model.get_default("N_Santa_Maria"), model.get_default("N_Ipora")) == (70, model.get_default("N"))
    assert any("different patches" in str(warning.message) for warning in model_of.warnings)


@pytest.mark.parametrize("rows", [ROWS, sorted(ROWS), ROWS[::-1]])
def test_values_go_with_names_however_the_file_is_sorted(model_of, rows):
    lines, sizes = [PLAIN[0], *rows], {"north": 5000, "centre": 20_000, "south": 8000}
    with pytest.raises(InputError, match=r"names = \["):
        model_of(lines, set={"N": list(sizes.values())})
    for keys in ({"set": {"N": sizes}}, {"names": list(sizes), "set": {"N": list(sizes.values())}}):
        assert {name: model_of(lines, **keys).get_default(f"N_{name}") for name in sizes} == sizes


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([*PLAIN, "Total,,4"], "add up to 3"),
        (["from,to,commuters", *ROWS], 'the weights may be in "commuters"'),
        (["from,to,trips", *ROWS, "north,south,NA"], 'the weights may be in "trips"'),
        (["from,to,weight,year", "a,b,1,2021", "a,b,2,2022"], 'may differ in "year"'),
        ([*PLAIN, "north,,1"], "line 6"),
        ([*PLAIN, "north,south,"], "line 6: the weight is missing"),
        ([*PLAIN, "north,south,0,5"], "line 6"),
        (ROWS, '"from" and "to"'),
    ],
)
def test_a_doubtful_edge_list_is_refused(model_of, lines, words):
    with pytest.raises(InputError, match=words):
        model_of(lines)
