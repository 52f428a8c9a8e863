import hashlib
import os

import numpy as np
import pytest

from gpurisk.report.provenance import input_digests, repeating, versions


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("es a.csv", "es a.csv --seed 7"),
        ("es a.csv --seed=7 --budget 4M", "es a.csv --budget 4M --seed 7"),
        # A budget that was not typed would switch the default tolerance off.
        ("es a.csv --rtol 0.02", "es a.csv --rtol 0.02 --seed 7"),
        ("es --time-limit 5 a.csv --budget 1e9", "es a.csv --budget 320 --seed 7"),
        ("es a.csv --time-limit=5 --rtol 0.1", "es a.csv --rtol 0.1 --budget 320 --seed 7"),
        ("es --json -- -odd.csv", "es --json --seed 7 -- -odd.csv"),
    ],
)
def test_the_command_gets_its_seed_and_loses_its_time_limit(typed, expected):
    assert repeating(typed.split(), seed=7, budget=320) == f"gpurisk {expected}"


@pytest.mark.skipif(os.name == "nt", reason="POSIX quoting")
def test_file_names_are_quoted_for_the_shell():
    assert repeating(["es", "my $book.csv"], 1, 1) == "gpurisk es 'my $book.csv' --seed 1"


def test_inputs_are_hashed_however_they_are_named_and_outputs_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = ["book.csv", "m.toml", "fx.csv", "a=b.csv"]
    for name in [*inputs, "es", "b.csv", "old.html", "old.json"]:
        (tmp_path / name).write_text(name)
    command = "es book.csv --market=m.toml --prices EURUSD=X=fx.csv --prices=A=a=b.csv "
    command += "--report old.html --save=old.json --sheet " + "x" * 5000
    expected = {name: hashlib.sha256(name.encode()).hexdigest() for name in inputs}
    assert input_digests(command.split()) == expected


@pytest.mark.skipif(os.name == "nt", reason="named pipes")
def test_a_pipe_is_not_read_again(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert input_digests(["es", str(tmp_path / "pipe")]) == {}


def test_versions_are_those_in_use():
    assert versions("numpy")["numpy"] == np.__version__
