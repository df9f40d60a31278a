import csv

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure

from ssfast import study


@pytest.fixture(scope="module")
def rows():
    methods = {"_zf": "zf", "$sd^{$": "sd"}
    given = {"distortion_db": [9, 12, 60], "max_bits": 10**4, "workers": 1}
    return study.error_rates(K=[3, 6], L=12, methods=methods, **given)


def curves(ax):
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


@pytest.mark.parametrize("form", ["list", "frame", "text"])
def test_each_line_holds_its_own_rows(rows, form):
    text = list(csv.DictReader(pandas.DataFrame(rows).to_csv().splitlines()))
    ax = Figure().subplots()
    given = {"list": rows, "frame": pandas.DataFrame(rows), "text": text}[form]
    assert study.plot(given, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert len(curves(ax)) == 4 and ax.get_yscale() == "log"
    levels, rates = curves(ax)[" _zf, K = 6"].get_data()
    expected = [row["ber"] for row in rows if (row["method"], row["K"]) == ("_zf", 6)]
    assert list(levels) == [9, 12, 60]
    np.testing.assert_allclose(rates, [*expected[:2], np.nan])


def test_any_column_can_be_an_axis(rows):
    assert len(curves(study.plot(rows, "K", "block_error_rate", Figure().subplots()))) == 6
    assert len(curves(study.plot(rows, "seconds_per_block", "ber", Figure().subplots()))) == 4
    with pytest.raises(ValueError, match="y must be"):
        study.plot(rows, y="nodes")


def test_a_grid_gets_a_panel_for_each_shape_and_a_pdf(tmp_path):
    given = {"distortion_db": [9, 12], "blocks": 8, "searches": "default", "workers": 1}
    rows = study.node_counts(K=[3, 6], out=tmp_path, **given)
    assert [ax.get_title() for ax in study.plots.nodes(rows).axes] == [
        "L x K = 4 x 3",
        "L x K = 8 x 6",
    ]
    assert (tmp_path / "nodes.pdf").read_bytes().startswith(b"%PDF")
