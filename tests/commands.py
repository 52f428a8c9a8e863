"""Fixtures that run the command in this process."""

import json
import sys
from typing import NamedTuple

import pytest

from gpurisk.cli import main
from gpurisk.examples.sample_files import write_samples


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys, monkeypatch):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpurisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    return command


@pytest.fixture
def samples(tmp_path):
    """A folder of the sample files."""
    write_samples(tmp_path)
    return tmp_path
