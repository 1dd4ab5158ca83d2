"""Panels, zooms, numbers and labels."""

import io
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from tests.support.matrices import noise, planted

QUICK = {"n_resamples": 19, "rng": 0, "sizes": "lean"}


def names_on(axis):
    return [tick.get_text() for tick in axis.get_ticklabels()]


@pytest.mark.parametrize(
    ("panel", "label"),
    [
        (None, "columns, reordered"),
        ("block", "columns, surest first"),
        ("sizes", "block columns"),
        ("null", "top score over sizes"),
    ],
)
def test_a_panel_is_drawn_on_the_axes_given_and_nowhere_else(panel, label):
    figure, (other, axes) = plt.subplots(1, 2)
    assert gs.detect(planted(), **QUICK).plot(panel=panel, ax=axes) is figure
    assert axes.get_xlabel() == label and axes.has_data()
    assert not other.has_data() and not figure.legends and len(plt.get_fignums()) == 1


def test_a_sliver_gets_a_zoom_that_names_every_member():
    X, truth = gs.simulate((2000, 30), (12, 6), 4, rng=0)
    frame = pd.DataFrame(X).add_prefix("a_long_prefix_that_all_of_them_share_", axis=0)
    figure = gs.detect(frame, **QUICK).plot()
    (zoom,) = [axes for axes in figure.axes if axes.get_label() == "block"]
    rows = [int(name.split("_")[-1]) for name in names_on(zoom.yaxis)]
    columns = list(map(int, names_on(zoom.xaxis)))
    assert sorted(rows[:12]) == truth.rows.tolist()
    np.testing.assert_array_equal(zoom.images[0].get_array(), X[np.ix_(rows, columns)])


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
def test_nine_blocks_are_numbered_and_distinct():
    X = noise((54, 45))
    for block in range(9):
        X[6 * block : 6 * block + 6, 5 * block : 5 * block + 5] += 20 - 2 * block
    axes = gs.find_blocks(X, max_blocks=9, **QUICK).plot(panel="matrix").axes[0]
    assert [text.get_text() for text in axes.texts] == list("123456789")
    styles = {(patch.get_edgecolor(), str(patch.get_linestyle())) for patch in axes.patches}
    assert len(styles) == 9


def test_one_size_gets_no_panel_of_one_colour():
    result = gs.detect(planted(), **QUICK | {"sizes": (6, 5)})
    assert sum(len(axes.images) for axes in result.plot().axes) == 1
    (bar,) = result.plot(panel="sizes").axes[0].patches
    assert bar.get_height() == result.statistic


def test_letters_that_no_font_has_get_one_warning_and_stay_distinct(monkeypatch):
    from matplotlib.font_manager import fontManager

    dejavu = [font for font in fontManager.ttflist if font.name.startswith("DejaVu")]
    monkeypatch.setattr(fontManager, "ttflist", dejavu)
    labels = [chr(0x4E00 + j) for j in range(20)]
    result = gs.detect(pd.DataFrame(planted(), columns=labels), **QUICK)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (figure := result.plot()).savefig(io.BytesIO())
    assert [warning.category for warning in caught] == [gs.ScanWarning]
    assert len(set(names_on(figure.axes[0].xaxis))) == 20


def test_bad_arguments_are_named():
    result = gs.detect(planted(), **QUICK)
    with pytest.raises(ValueError, match="Did you mean 'sizes'"):
        result.plot(panel="size")
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        result.plot(ax=plt.subplots(1, 2)[1])
