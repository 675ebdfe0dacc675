"""Vectors and matrices from files are read by their names, or refused."""

import pytest

from calibrate.core.errors import InputError
from calibrate.model.parsing import parse_model, read_model


@pytest.fixture
def values(tmp_path):
    def values(key, content, more=""):
        (tmp_path / "table.csv").write_text(content, encoding="utf-8")
        (tmp_path / "model.toml").write_text(
            'dimensions = { age = ["0-14", "15+"], place = ["x", "y", "z"], n = 2 }\nstates = { X = 0 }\n'
            f'[parameters]\n"{key}" = {{ file = "table.csv"{more} }}\n'
        )
        model = read_model(tmp_path / "model.toml")
        (tmp_path / "table.csv").unlink()
        assert parse_model(model.text).defaults == model.defaults
        return list(model.defaults.values())

    return values


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4\n",
        "\ufeff1.5,2,\r\n3,4,\r\n\r\n",
        "1.5 2\n3   4",
        "0-14,15+\n1.5,2\n3,4",
        "0-14,1.5,2\n15+,3,4",
        "age,0-14,15+\n0-14,1.5,2\n15+,3,4",
        ",15+,0-14\n0-14,2,1.5\n15+,4,3",
        '"15+","0-14"\n"15+",4,3\n"0-14",2,1.5',
        "idade;0-14;15+\n15+;3;4\n0-14;1,5;2",
        "\t0-14\t15+\n0-14\t1.5\t2\n15+\t3\t4",
    ],
)
def test_a_square_matrix(values, content):
    assert values("C[age, age]", content) == [1.5, 2, 3, 4]


@pytest.mark.parametrize("content", ["1,2,3\n4,5,6", "z,Y,x\n3,2,1\n6,5,4", ",15+,0-14\nx,4,1\ny,5,2\nz,6,3"])
def test_a_matrix_of_two_dimensions(values, content):
    assert values("C[age, place]", content) == [1, 2, 3, 4, 5, 6]


def test_labels_that_are_numbers(values):
    assert values("C[n, n]", ",2,1\n2,40,30\n1,20,10") == [10, 20, 30, 40]
    assert values("v[n]", "n,v\n2,20\n1,10") == [10, 20]
    assert values("v[age]", "15+,20\n0-14,10") == [10, 20]


@pytest.mark.parametrize(
    ("content", "more"),
    [
        ("10,20,30", ""),
        ("10\n20\n30", ""),
        ("all people\n10\n20\n30", ""),
        ("z,x,y\n30,10,20", ""),
        ("y,20\nz,30\nx,10", ""),
        ("place,people\ny,20\nz,30\nx,10", ""),
        ("row,place,people,area\n1,y,20,7\n2,z,30,8\n3,x,10,9", ', column = "people"'),
    ],
)
def test_a_vector(values, content, more):
    assert values("N[place]", content, more) == [10, 20, 30]


@pytest.mark.parametrize(
    ("key", "content", "said"),
    [
        ("C[age, place]", "1,4\n2,5\n3,6", "needs 2 × 3"),
        ("C[age, age]", "1,2,3\n4,5,6\n7,8,9", "needs 2 × 2"),
        ("C[age, age]", "1,2\n3", "needs 2 × 2"),
        ("C[age, age]", "V1,V2\n1,2\n3,4", 'the names "V1", "V2"'),
        ("C[age, age]", "15+,0-14\n4,3\n2,1", "only one side"),
        ("C[age, age]", "1,2\n,4", '"" is not a number'),
        ("C[age, age]", "1,NA\n3,4", '"NA" is not a number'),
        ("C[age, age]", "", "not a small table"),
        ("N[place]", "5\n10\n20\n30", "needs 3"),
        ("N[place]", "x,1\ny,2\ny,3", "Make them agree"),
        ("N[place]", "x;10.000\ny;20.500\nz;300", "thousands mark"),
        ("N[place]", 'x,"10,000"\ny,"20,500"\nz,300', "thousands mark"),
        ("N[place]", "place,people,area\nx,1,2\ny,3,4\nz,5,6", "which column"),
        ("N", "1", "a vector"),
    ],
)
def test_what_could_be_misread_is_refused(values, key, content, said):
    with pytest.raises(InputError, match=said):
        values(key, content)
