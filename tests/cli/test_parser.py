import subprocess
import sys

import pytest

from stream_sfm.cli.main import build_parser


@pytest.mark.parametrize(
    ("command", "first", "second"),
    [
        ("predict m.sfm", "--id a", "--id=b"),
        ("produce log.csv", "--topic a", "--topic b"),
        ("features log.csv", "--output a.npy", "--output b.npy"),
        ("consume --topic a", "--label-topic b", "--label-topic c"),
    ],
)
def test_a_flag_given_twice_is_refused(command, first, second, capsys):
    with pytest.raises(SystemExit, match="2"):
        build_parser().parse_args(f"{command} {first} {second}".split())
    assert f"given twice, as {first.split()[0]}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [("--seed 0 --seed 1", "seed", 1), ("--header --no-header", "header", False)],
)
def test_an_override_is_announced(flags, name, value, capsys):
    assert getattr(build_parser().parse_args(["replay", *flags.split()]), name) == value
    assert f"given twice, as {flags.split()[0]}" in capsys.readouterr().err


def test_the_same_value_twice_loses_nothing():
    assert build_parser().parse_args(["replay", "--id=a", "--id=a"]).id == "a"


def test_the_commands_are_listed_without_heavy_imports():
    script = "import sys, stream_sfm.cli.main as main; main.build_parser(); print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "kafka", "river"} & set(imported)
