import pytest

from calibrate.model.parsing import read_model
from tests.support.cases import sir_config
from tests.support.commands import assert_one_clear_error

SIR = read_model("sir").text


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"titel": "x"}, ['unknown key "titel"', 'Did you mean "title"']),
        ({"sampler": {"max_second": 3}}, ["[sampler] max_second", '"max_seconds"']),
        ({"sampler": {"ess": "many"}}, ["[sampler] ess", "'many'"]),
        ({"observe": {"colum": "x"}}, ["[[observe]] 1 colum", '"column"']),
        ({"estimate": {"gama": "uniform(0, 1)"}}, ["[estimate] gama", "nothing uses it", '"gamma"']),
        ({"estimate": {"S": "uniform(0, 1)"}}, ['"S" is a state', "I0, N"]),
        ({"estimate": {"N": "uniform(0, 1)"}}, ["[set] N", "[estimate] too"]),
        ({"estimate": {"beta": 0.5}}, ["[estimate] beta", "[set]"]),
        ({"estimate": {}}, ["nothing to estimate"]),
        ({"estimate": {"beta": "uniform(2, 1)"}}, ["[estimate] beta", "no support"]),
        ({"estimate": {"beta": "beta(2, 2, lower=1)"}}, ["no support"]),
        ({"estimate": {"beta": "normal(0, 1, lower=99)"}}, ["no support"]),
        ({"estimate": {"beta": "normal(0, -1)"}}, ["sd is -1"]),
        ({"estimate": {"beta": "unifrom(0, 1)"}}, ['"uniform"']),
        ({"estimate": {"beta": "normal(1)"}}, ['lacks "sd"']),
        ({"derive": {"x": "beta * t"}}, ["[derive] x", "changes in time"]),
        ({"derive": {"R0": "beta"}}, ["[derive] R0", "another name"]),
        ({"model": "sirr"}, ['no file "sirr"', '"sir"']),
        ({"start": "2024-02-01"}, ["start", "after the first observation"]),
        ({"solver": {"method": "rk5"}}, ["[solver]", '"rk5"']),
        ({"observe": {"file": "case.csv"}}, ["[[observe]] 1 file", '"cases.csv"']),
        ({"observe": {"column": "casez"}}, ['"casez"', '"cases"']),
        ({"observe": {"total": "infecton"}}, ["[[observe]] 1 total", '"infection"']),
        ({"observe": {"total": '__import__("os")'}}, ['"__import__"', "not an allowed function"]),
        ({"observe": {"level": "I"}}, ["either total"]),
        ({"observe": {"noise": "negbin(k=k)"}}, ["noise", 'unknown name "k"']),
        ({"observe": {"from": "2030-01-01"}}, ["no observation", "2024-01-07"]),
        ({"observe": {"total": "log(-I)"}}, ["could not be solved"]),
    ],
)
def test_a_fault_in_a_config_is_named(command, tmp_path, changes, parts):
    assert_one_clear_error(
        command("run", sir_config(tmp_path, **changes), "--out", "out"), "outbreak.toml", *parts
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("[flows]", '[define]\na = "b"\nb = "a + 1"\n[flows]', ["[define]", "cycle", "a -> b"]),
        ("gamma * I", "gama * I", ["[flows] recovery", '"gamma"']),
        ("gamma * I", "__import__('os')", ["[flows] recovery", "__import__"]),
        ('to = "R"', 'to = "Q"', ['"Q" is not a state']),
        ("infects =", "infect =", ["[flows] infection.infect", '"infects"']),
        (", infects = true", "", ["no flow has infects"]),
        (
            "[flows]\n",
            '[flows]\nmore = { from = "S", to = "I", rate = "S * I" }\n',
            ["[flows] more", "infects = true"],
        ),
        ("value = 0.5,", "valeu = 0.5,", ["[parameters] beta.valeu", '"value"']),
        ("value = 0.5,", "value = true,", ["[parameters] beta", "True"]),
        ("value = 0.5,", "value = 0,5,", ["not valid TOML", "line 6"]),
        ("R = 0", 'R = "S"', ["[states] R", "only parameters"]),
        ("R = 0", "R = 0\nN = 1", ['"N" is already a name']),
        ("R = 0", "R = 0\nt = 1", ['"t" is taken']),
    ],
)
def test_a_fault_in_a_model_is_named(command, tmp_path, old, new, parts):
    (tmp_path / "own.toml").write_text(SIR.replace(old, new))
    assert_one_clear_error(command("analyze", "own.toml"), "own.toml", *parts)


@pytest.mark.parametrize(
    ("arguments", "part"),
    [
        ("run nowhere.toml", 'no file "nowhere.toml"'),
        ("run gurupi-2007", '"gurupi-2007-2011"'),
        ("simulate sir --until -1", "--until is -1"),
        ("simulate sir --until 1e12", "Raise --every"),
        ("simulate sir --until 9 --step 0", "above 0"),
        ("simulate sir --until 9 --set beta", "NAME=VALUE"),
        ("simulate sir --until 9 --set beta=0,5", "not a comma"),
        ("simulate sir --until 9 --set N=0", "not a finite number"),
        ("simulate sir --until 99 --set beta=50 --method euler --step 1", "smaller step"),
    ],
)
def test_a_fault_in_the_arguments_is_named(command, arguments, part):
    assert_one_clear_error(command(*arguments.split()), part)
