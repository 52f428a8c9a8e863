"""A doubt that a test does not expect is a failure here."""

import warnings

import pytest

import gpurisk as gr
from gpurisk.examples.sample_files import write_samples


@pytest.fixture(autouse=True)
def _no_stray_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("error", gr.GpuriskWarning)
        yield


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes as they are, and gives the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Writes sheets, each a list of rows, and gives the path."""
    import openpyxl

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_samples(folder)
    return folder
