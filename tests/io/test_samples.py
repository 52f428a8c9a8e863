"""The sample files, and the same files as people and spreadsheets save them."""

import csv
import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.examples.sample_files import write_samples
from gpurisk.io import read_scenarios

READERS = {
    "positions.csv": gr.read_positions,
    "prices.csv": lambda source: gr.read_prices(source).to_dict(),
    "scenarios.csv": lambda source: read_scenarios(source, ["DUNE", "ACME"]).to_dict(),
}


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def with_cells(rows, pattern, change):
    return [[change(c) if re.fullmatch(pattern, c) else c for c in row] for row in rows]


def with_dates(rows, form):
    return with_cells(rows, r"\d{4}-\d\d-\d\d", lambda cell: pd.Timestamp(cell).strftime(form))


def accounting(cell):
    return f"({-float(cell):,.2f})" if cell[0] == "-" else f"{float(cell):,.2f}"


def german(rows):
    swapped = str.maketrans(".,", ",.")
    rows = with_cells(rows, r"-?[\d.]+", lambda cell: f"{float(cell):,}".translate(swapped))
    return written(with_dates(rows, "%d.%m.%Y"), delimiter=";", lineterminator="\r\n")


FORMS = {
    "utf-8 with a mark": lambda rows: written(rows).encode("utf-8-sig"),
    "excel's unicode text": lambda rows: written(rows, delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": lambda rows: written(rows).encode("utf-16-be"),
    "gzip": lambda rows: gzip.compress(written(rows).encode()),
    "old mac": lambda rows: written(rows, lineterminator="\r"),
    "all quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL),
    "spaced": lambda rows: written(rows).replace(",", " , "),
    "sep line": lambda rows: "sep=;\n" + written(rows, delimiter=";"),
    "german": german,
    "accounting": lambda rows: written(with_cells(rows, r"-?[\d.]+", accounting)),
    "dollars": lambda rows: written(with_cells(rows, r"\d\d+\.\d+", lambda cell: f"${cell}")),
    "day first": lambda rows: written(with_dates(rows, "%d/%m/%Y")),
    "month first": lambda rows: written(with_dates(rows, "%m/%d/%y")),
    "titles": lambda rows: written([["Risk report"], ["As of", "2024-06-28"], [], *rows]),
    "blank rows": lambda rows: written([*rows[:3], [], [""] * 5, *rows[3:], [" "]]),
    "trailing separator": lambda rows: written([[*row, ""] for row in rows]),
    "columns reversed": lambda rows: written([row[::-1] for row in rows]),
}


@pytest.fixture(params=READERS)
def sample(request, samples, saved):
    """A sample's first rows, their reader, and what it makes of them."""
    rows = list(csv.reader((samples / request.param).read_text().splitlines()[:25]))
    read = READERS[request.param]
    return rows, read, read(saved(written(rows)))


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(sample, saved, form):
    rows, read, expected = sample
    assert read(saved(FORMS[form](rows))) == expected


def test_typed_forms(sample, tmp_path):
    rows, read, expected = sample
    dates = [0] if rows[0][0].startswith("date") else False
    frame = pd.read_csv(io.StringIO(written(rows)), parse_dates=dates)
    frame.to_excel(tmp_path / "table.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "table.parquet")
    for source in (frame, tmp_path / "table.xlsx", tmp_path / "table.parquet"):
        assert read(source) == expected


def test_the_samples_fit_together(samples):
    market = gr.read_market(samples / "market.toml")
    kinds = {type(position) for position in gr.read_positions(samples / "positions.csv")}
    assert kinds >= {gr.Stock, gr.European, gr.Barrier, gr.Asian, gr.Basket, gr.Autocallable}
    fitted = gr.Market.from_prices(gr.read_prices(samples / "prices.csv"))
    assert fitted.as_of == market.as_of
    for name, asset in market.assets.items():
        assert fitted.assets[name].spot == asset.spot
        # Four standard errors, for 1,000 returns with a kurtosis of 6.
        assert fitted.assets[name].vol == pytest.approx(asset.vol, rel=4 * np.sqrt(5 / 4000))
    assert len(read_scenarios(samples / "scenarios.csv", list(market.assets))) == 1000


def test_every_sample_says_that_it_is_synthetic(samples):
    for path in samples.iterdir():
        assert "synthetic" in path.read_text().lower(), path.name


def test_nothing_is_written_if_a_different_file_is_in_the_way(tmp_path):
    folder = tmp_path / "new" / "folder"
    paths = write_samples(folder)
    assert sorted(folder.iterdir()) == sorted(paths) == sorted(write_samples(folder))
    (folder / "market.toml").unlink()
    (folder / "prices.csv").write_text("mine")
    with pytest.raises(gr.InputError, match=r"its own prices\.csv, so nothing was written"):
        write_samples(folder)
    assert (folder / "prices.csv").read_text() == "mine"
    assert not (folder / "market.toml").exists()
    with pytest.raises(gr.InputError, match="cannot be used as a folder"):
        write_samples(folder / "prices.csv")
