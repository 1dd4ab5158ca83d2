"""Annotations that are numbers: they are set aside or warned of, and clean tables are left be."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from tests.support.helpers import binomial_bounds
from tests.support.messy_tables import fate, following_advice, is_questioned
from tests.support.small_table import COUNTS, GENES, IDS, SAMPLES, TABLE, tsv

FRACTIONS = [12.5, 40.1, 3.2, 22.0, 61.4, 9.9, 17.3]


def with_families(label, annotations, **families):
    """The family called `matrix` holds the table's values."""
    columns = {label: GENES} | annotations
    for kind, template in families.items():
        values = COUNTS if kind == "matrix" else COUNTS[::-1] % 3
        columns |= dict(zip(map(template.format, SAMPLES), values.T, strict=True))
    return pd.DataFrame(columns).to_csv(sep="\t", index=False)


FRAGPIPE = with_families(
    "Protein",
    {"Gene": "ACT", "Protein Length": IDS, "Coverage": FRACTIONS},
    counts="{} Spectral Count",
    matrix="{} Intensity",
    lfq="{} MaxLFQ Intensity",
)
LAYOUTS = {
    "kallisto": tsv("target_id", {"length": IDS, "eff_length": FRACTIONS}),
    "FragPipe": FRAGPIPE,
    "MaxQuant": with_families(
        "Protein IDs", {"Score": FRACTIONS}, raw="Intensity {}", matrix="LFQ intensity {}"
    ),
    "MZmine 2": with_families(
        "row ID",
        {"row m/z": FRACTIONS, "row retention time": FRACTIONS[::-1]},
        heights="{}.mzML Peak height",
        matrix="{}.mzML Peak area",
    ),
    "MZmine 3": with_families(
        "id", {"mz": FRACTIONS, "area": IDS}, times="datafile:{}:rt", matrix="datafile:{}:area"
    ),
}


def as_r_would(header):
    return header.translate(str.maketrans(" /:", "..."))


@pytest.mark.parametrize("spell", [str, str.upper, as_r_would])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_layout_needs_no_flag(read, layout, spell):
    header, body = LAYOUTS[layout].split("\n", 1)
    frame = read(f"{spell(header)}\n{body}")
    np.testing.assert_array_equal(frame, TABLE)
    assert list(frame.index) == GENES and f"{layout} layout" in frame.attrs["read"]


def test_a_caller_who_drops_a_layouts_data_gets_the_rest(read):
    frame = read(FRAGPIPE, drop_columns="Gene,Protein Length,Coverage,*Intensity")
    np.testing.assert_array_equal(frame, COUNTS[::-1] % 3)


DATES = [f"1/{day}/20" for day in range(22, 26)]


@pytest.mark.parametrize(
    ("names", "extra"),
    [
        (DATES, {"north": COUNTS[::-1, 0], "east": COUNTS[::-1, 1]}),
        (SAMPLES, {"precursor": FRACTIONS}),
        ([f"{name}.bam" for name in "wxyz"], {"mz": COUNTS[::-1, 0]}),
        (["liver", "lung", "heart", "skin"], {"purity": FRACTIONS}),
    ],
    ids=["dates", "a series", "a suffix", "a kind of values"],
)
@pytest.mark.parametrize("end", ["first", "last"])
def test_one_warning_names_the_lines_outside_a_family(read, names, extra, end):
    parts = [pd.DataFrame(extra, GENES), TABLE.set_axis(names, axis=1)]
    text = pd.concat(parts[:: 1 if end == "first" else -1], axis=1).to_csv()
    outcome = following_advice(text.encode())
    assert outcome.options == {"drop_columns": list(extra)} and len(outcome.messages) == 1
    np.testing.assert_array_equal(outcome.frame, TABLE)
    assert read(text, keep=list(extra)).shape == (7, 4 + len(extra))


def test_rows_outside_a_family_are_a_caveat_until_they_are_dropped(read):
    frame = pd.concat([pd.DataFrame({"m/z": FRACTIONS, "rt": FRACTIONS}, GENES), TABLE], axis=1)
    with pytest.warns(gs.ScanWarning, match=r"drop_rows=\['m/z', 'rt'\]"):
        frame = read(frame.T.to_csv())
    quick = {"sizes": (2, 2), "n_resamples": 19, "rng": 0}
    assert sum("unlike the rest" in c for c in gs.detect(frame, **quick).caveats) == 1
    assert not gs.detect(frame[2:], **quick).caveats


@pytest.mark.parametrize(
    "names",
    [
        ["Control", "T1", "T2", "T3"],
        ["P1_tumour", "P1_normal", "P2_tumour", "P2_normal"],
        ["wt_1_count", "wt_2_count", "ko_1_count", "ko_2_count"],
        ["ACTB", "IL6", "IL10", "IL17"],
    ],
)
def test_conditions_and_genes_are_no_outsiders_even_beside_annotations(read, names):
    text = TABLE.set_axis(names, axis=1).assign(note="text").to_csv()
    assert following_advice(text.encode()).options == {"drop_columns": ["note"]}


def test_several_families_are_listed_and_the_advice_reads_one(read):
    text = FRAGPIPE.replace("Protein\t", "Accession\t").replace("MaxLFQ", "Unique")
    outcome = following_advice(text.encode())
    (message,) = outcome.messages
    assert "'* Spectral Count' (4), '* Intensity' (4), '* Unique Intensity' (4)" in message
    np.testing.assert_array_equal(outcome.frame, TABLE)
    # Neither of these leaves one family.
    for options in {"columns": "* Intensity"}, {"drop_columns": "Gene,Protein Length,Coverage"}:
        with pytest.warns(gs.ScanWarning, match="several kinds of values"):
            read(text, **options)
    assert read(text, columns="*Count,*Unique Intensity").shape == (7, 8)
    assert read(text, columns="*", drop_columns="Gene").shape == (7, 14)


def test_families_of_unknown_names_are_told_by_their_values(read):
    text = pd.concat([TABLE.add_prefix("a_"), (TABLE / 7).add_prefix("b_")], axis=1).to_csv()
    with pytest.warns(gs.ScanWarning, match=r"'a_\*' \(4\), 'b_\*' \(4\)"):
        assert read(text).shape == (7, 8)


def test_following_the_advice_on_a_cluttered_table_ends_at_its_matrix():
    # A lone annotation with a strange name and the data's own values cannot be told from data.
    fates = Counter(map(fate, range(100)))
    assert not fates["a dead end"] and 100 - fates["right"] <= binomial_bounds(100, 1 / 200)[1]


def test_at_most_one_clean_table_in_200_is_questioned():
    assert sum(map(is_questioned, range(200))) <= binomial_bounds(200, 1 / 200)[1]


def presence_table(tmp_path, names):
    cells = np.random.default_rng(0).random((40, len(names))) < 0.3
    frame = pd.DataFrame(cells.astype(int), [f"site {i}" for i in range(40)], names)
    frame.to_csv(tmp_path / "sites.csv")
    return tmp_path / "sites.csv"


def test_a_series_called_x_is_not_taken_for_coordinates(tmp_path):
    names = [*(f"Ca{i}" for i in range(30)), "Turtle", "Boat", "Axe", "Face", "X1", "X2", "X3"]
    names += [f"motif {chr(97 + i)}{chr(97 + j)}x" for i in range(2) for j in range(3)]
    long = [*(f"Ca{i}" for i in range(300)), *(f"X{i}" for i in range(6)), *names[30:34]]
    long += [f"{chr(97 + i)}{chr(97 + j)}ish" for i in range(9) for j in range(10)]
    for each in names, long:
        assert gs.read_matrix(presence_table(tmp_path, each)).shape == (40, len(each))


def test_a_long_list_of_doubted_lines_is_not_given_for_both_cures(tmp_path):
    names = [*(f"S{i}" for i in range(60)), *(f"{chr(97 + i)}ish score" for i in range(20))]
    with pytest.warns(gs.ScanWarning, match="their names in keep=") as caught:
        gs.read_matrix(presence_table(tmp_path, names))
    assert str(caught[0].message).count("tish score") == 2
