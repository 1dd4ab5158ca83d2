"""Tables with annotation lines: none is ever taken for data."""

import io
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import saved
from tests.support.messy_tables import advised, following_advice
from tests.support.small_table import COUNTS, GENES, IDS, SAMPLES, TABLE, tsv

EXONS = {name: ";".join(map(str, range(30))) for name in ("Chr", "Start", "End")}
SUMMARY = [("__no_feature", 900), ("__ambiguous", 3), ("__not_aligned", 0)]
STAR = [("N_unmapped", 900), ("N_multimapping", 80), ("N_noFeature", 7), ("N_ambiguous", 4)]
KNOWN = {
    "featureCounts": '# Program:featureCounts; Command:"x"\n'
    + tsv("Geneid", EXONS | {"Strand": "+", "Length": IDS}),
    "HTSeq": tsv("", bottom=SUMMARY),
    "early HTSeq": tsv("", bottom=[("no_feature", 900), ("ambiguous", 3)]),
    "STAR": tsv(top=STAR),
    "Salmon": tsv("Name", {"Length": IDS, "EffectiveLength": 10.125}),
    "cBioPortal": tsv("Hugo_Symbol", {"Entrez_Gene_Id": IDS}),
    "QIIME": "# Constructed from biom file\n" + tsv("#OTU ID", right={"taxonomy": "k__B; p__F"}),
    "mothur count": tsv("Representative_Sequence", {"total": COUNTS.sum(1)}),
    "mothur shared": tsv("Group", {"numOtus": 4})
    .replace("Group", "label\tGroup")
    .replace("\ng", "\n0.03\tg"),
    "MetaPhlAn": "#mpa_v30\n"
    + tsv("clade_name", {"NCBI_tax_id": "2|1239|186801|186802|541000|216851"}),
    "PCL": tsv("UID", {"NAME": "a gene", "GWEIGHT": 1}, top=[("EWEIGHT", 1)]),
    "CDT": re.sub(
        "(?m)^(UID)|^(g[A-G])|^(AID|EWEIGHT)",
        lambda m: "GID\tUID" if m[1] else f"GENE1X\t{m[2]}" if m[2] else f"{m[3]}\t",
        tsv("UID", {"NAME": "a gene", "GWEIGHT": 1}, top=[("AID", "ARRY0X"), ("EWEIGHT", 1)]),
    ),
}


@pytest.mark.parametrize("layout", KNOWN)
def test_a_known_layout_needs_no_flag(read, layout):
    frame = read(KNOWN[layout])
    pd.testing.assert_frame_equal(frame, TABLE)
    assert layout in frame.attrs["read"] and "set aside" in frame.attrs["read"]


@pytest.mark.parametrize("extra", [{"top": STAR}, {"bottom": SUMMARY}], ids=["STAR", "HTSeq"])
def test_summary_rows_with_no_header(read, extra):
    pd.testing.assert_frame_equal(
        read(tsv(header=False, **extra)), TABLE.set_axis(range(4), axis=1)
    )


def test_mothurs_compressed_counts_are_not_decimal_commas(read):
    lines = (
        "\t".join([gene, str(row.sum()), *(f"{j + 1},{n}" for j, n in enumerate(row) if n)])
        for gene, row in zip(GENES, COUNTS, strict=True)
    )
    head = (
        "#Compressed Format: groupIndex,abundance.\n#1,S1\t2,S2\nRepresentative_Sequence\ttotal\t"
    )
    text = head + "\t".join(SAMPLES) + "\n" + "\n".join(lines)
    pd.testing.assert_frame_equal(read(text), TABLE)
    with pytest.raises(ValueError, match="'9,1' on line 10"):
        read(text + "\t9,1")


LEVELS = pd.MultiIndex.from_product([["ctl", "trt"], ["1", "2"]], names=["arm", "rep"])
PAIRS = pd.MultiIndex.from_arrays([list("xxxyyyz"), list("abcabca")], names=["site", "well"])


@pytest.mark.parametrize("write", ["to_csv", "to_excel"])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "axes", [(GENES, LEVELS), (PAIRS, SAMPLES), (PAIRS, LEVELS)], ids=["columns", "rows", "both"]
)
def test_pandas_multiindex_output(read, write, named, axes):
    frame = pd.DataFrame(TABLE.to_numpy(), *axes)
    if not named:
        frame = frame.rename_axis([None] * frame.index.nlevels if axes[0] is PAIRS else None)
        frame = frame.rename_axis(columns=[None] * 2 if axes[1] is LEVELS else None)
    pd.testing.assert_frame_equal(read(saved(getattr(frame.astype(int), write))), frame)


MESSY = tsv(
    left={"description": "a, b", "entrez": IDS, "Taken": [1500000000 + i**2 for i in range(7)]},
    right={"flag, old": ["", "+", "", "", "+", "", ""], "n": range(1, 8)},
    top=[("dose", 10)],
    bottom=[("site", "north")],
)


def test_text_is_asked_about_first_and_numbers_apart_from_it(read):
    text, numbers = map(advised, following_advice(MESSY.encode()).messages)
    assert text == {"drop_columns": ["description", "flag, old"], "drop_rows": ["site"]}
    assert numbers["drop_columns"] == [*text["drop_columns"], "entrez", "Taken", "n"]
    assert numbers["drop_rows"] == ["site", "dose"]
    frame = read(MESSY, **numbers)
    pd.testing.assert_frame_equal(frame, TABLE)
    assert frame.attrs["row_annotations"]["entrez"] == tuple(map(str, IDS))
    assert frame.attrs["column_annotations"]["site"] == ("north",) * 4
    pd.testing.assert_frame_equal(read(MESSY, columns="S*", drop_rows="dose,site"), TABLE)


def test_the_commands_own_flags_work_as_printed(tmp_path, capsys):
    (tmp_path / "table").write_text(MESSY)
    command = ["detect", str(tmp_path / "table"), "--n-resamples", "19"]
    for _ in "text", "numbers":
        assert main(command) == 1
        flags = " ".join(re.findall(r"aside with (.*?)\.\s", capsys.readouterr().err))
        command += shlex.split(flags.replace(" and ", " "))
    assert main(command) == 0
    out = capsys.readouterr().out
    culprits = ["description", "entrez", "Taken", "flag, old", "n", "dose", "site"]
    assert "7 × 4" in out and all(repr(name) in out for name in culprits)


def test_positions_serve_where_there_is_no_header(read):
    text = tsv(left={"name": [f"name{i}" for i in range(7)]}, header=False)
    for options in {"drop_columns": 1}, {"drop_columns": "1"}, {"columns": "2,3,4,5"}:
        np.testing.assert_array_equal(read(text, **options), TABLE)
    with pytest.raises(ValueError, match="--no-header"):
        read(text, drop_columns="name0")
    np.testing.assert_array_equal(read(text, drop_columns="name0", header=False), TABLE)


def test_a_second_header_of_numbers_is_asked_about_and_can_be_kept(read):
    text = tsv("sample", top=[("dose", 10)])
    with pytest.raises(ValueError, match="header_rows=2"):
        read(text)
    frame = read(text, header_rows=2)
    np.testing.assert_array_equal(frame, TABLE)
    assert frame.columns.names == ["sample", "dose"]
    assert read(text, keep="dose").shape == (8, 4)


def test_a_row_that_repeats_under_repeated_labels_is_asked_about(read):
    text = "arm,a,a,b,b\nmouse,1,2,1,2\n" + TABLE.to_csv(header=False)
    with pytest.raises(ValueError, match="--header-rows 2"):
        read(text)
    np.testing.assert_array_equal(read(text, header_rows=2), TABLE)
    assert read(text, header_rows=1).shape == (8, 4)
    unlabelled = re.sub(r"(?m)^\w+,", "", text)
    with pytest.raises(ValueError, match="--header-rows 2"):
        read(unlabelled)
    np.testing.assert_array_equal(read(unlabelled, header_rows=2), TABLE)


@pytest.mark.parametrize("layout", ["cBioPortal", "Salmon", "mothur count"])
def test_a_layout_is_known_under_a_further_header_row(read, layout):
    width = KNOWN[layout].split("\n")[0].count("\t")
    np.testing.assert_array_equal(read("\tValues" * width + "\n" + KNOWN[layout]), TABLE)


@pytest.mark.parametrize("sep", ["\t", ",", ";", "|", " "])
def test_a_point_that_may_group_thousands_is_asked_about(read, sep):
    text = "id a b\nx 903 1.802\ny 27.300 896\n".replace(" ", sep)
    with pytest.raises(ValueError, match="--decimal ,"):
        read(text)
    assert read(text, decimal=",").to_numpy().tolist() == [[903, 1802], [27300, 896]]
    assert read(text.replace("1.802", "1.8")).iloc[1, 0] == 27.3


def test_numbers_typed_in_a_workbook_are_not_doubted(read):
    frame = pd.DataFrame({"a": [903, 27.301], "b": [1.802, 896]}, ["x", "y"])
    pd.testing.assert_frame_equal(read(saved(frame.to_excel)), frame)


def test_annotations_give_strata_however_the_frame_is_turned(read, tmp_path, capsys):
    batch = pd.Series(list("aababba"), GENES)
    frame = read(tsv(right={"batch": list(batch)}), drop_columns="batch")
    quick = {"sizes": (2, 2), "n_resamples": 19, "rng": 0}
    assert (
        gs.detect(frame[::-1], row_strata="batch", **quick).options["row_strata"]
        == list(batch)[::-1]
    )
    assert gs.detect(frame.T, column_strata="batch", **quick).options["column_strata"] == list(
        batch
    )
    assert len(pd.concat([frame, frame])) == 2 * len(
        pd.read_parquet(io.BytesIO(saved(frame.to_parquet)))
    )
    assert main(["detect", str(tmp_path / "table"), "--row-strata", "batch"]) == 0
    assert "in 2 row strata" in capsys.readouterr().out


LONG = (
    TABLE.astype(int)
    .rename_axis("gene")
    .reset_index()
    .melt("gene", var_name="sample", value_name="count")
)
RATINGS = pd.DataFrame(
    {
        "userId": LONG["gene"].map(dict(zip(GENES, IDS, strict=True))),
        "movieId": LONG["sample"].str[1],
        "rating": LONG["count"],
        "timestamp": 1500000000 + 44 * LONG.index**2,
    }
)


@pytest.mark.parametrize(
    "content",
    [
        LONG.to_csv(index=False),
        LONG.to_csv(),
        LONG.to_csv(index=False, header=False),
        RATINGS.to_csv(index=False),
        RATINGS.to_csv(index=False, header=False, sep="\t"),
        saved(lambda file: LONG.to_parquet(file, index=False)),
    ],
    ids=["text keys", "indexed", "headerless", "ratings", "headerless ratings", "parquet"],
)
def test_a_long_table_is_refused_with_its_pivot(read, content):
    with pytest.raises(ValueError, match="long table") as caught:
        read(content)
    np.testing.assert_array_equal(read(content, **advised(str(caught.value))), TABLE)


def test_absent_and_repeated_pairs(read):
    long, pivot = LONG.assign(lane=LONG["sample"].str.lower()), ("gene", "sample", "count")
    text = long[:-1].to_csv(index=False)
    frame = read(text, pivot=pivot)
    assert np.isnan(frame.loc["gG", "S4"]) and "1 absent" in frame.attrs["read"]
    assert frame.attrs["column_annotations"] == {"lane": ("s1", "s2", "s3", "s4")}
    assert read(text, pivot="gene,sample,count", fill=0).loc["gG", "S4"] == 0
    with pytest.raises(ValueError, match=r"\('gB', 'S1'\) is on lines 3 and 30"):
        read(pd.concat([long, long[1:2]]).to_csv(index=False), pivot=pivot)
    for options, message in ({"fill": 0}, "--pivot"), ({"pivot": pivot[:1]}, "three"):
        with pytest.raises(ValueError, match=message):
            read(text, **options)


def random_matrix(generator, shape, kind):
    if kind == "counts":
        return 1.0 * generator.poisson(generator.uniform(1, 20), shape)
    return generator.normal(5, 2, shape).round(2)


def annotation_line(kind, generator, lines):
    """A name and cells for a line beside these lines."""
    length = lines.shape[1]
    ids = generator.choice(90_000, length, replace=False) + 10_000
    return {
        "text": ("note", [f"word {i % 3}" for i in range(length)]),
        "named ID": ("probe_id", ids % 997),
        "unnamed ID": ("accession", ids),
        "total": ("Total", lines.sum(axis=0).round(2)),
        "unnamed total": ("depth", lines.sum(axis=0).round(2)),
        "year": ("born", generator.integers(1950, 2020, length)),
        "time": ("when", generator.integers(1_500_000_000, 1_700_000_000, length)),
        "design": ("Batch", generator.integers(1, 4, length)),
    }[kind]


KINDS = st.lists(
    st.sampled_from(["text", "named ID", "unnamed ID", "total", "year", "time", "design"]),
    max_size=3,
    unique=True,
)


@settings(max_examples=120)
@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(8, 30), st.integers(8, 14)),
    st.sampled_from(["counts", "measurements"]),
    KINDS | st.just(["unnamed total"]),
    KINDS,
    st.sampled_from([",", "\t"]),
)
def test_a_wrapped_matrix_is_read_exactly_or_its_culprits_are_named(
    seed, shape, kind, columns, rows, sep
):
    generator = np.random.default_rng(seed)
    X = random_matrix(generator, shape, kind)
    frame = pd.DataFrame(X).add_prefix("S").add_prefix("g", axis=0).astype(object)
    wrapped, added = frame.copy(), set()
    for which, lines, labels in (columns, X.T, frame.index), (rows, X, frame.columns):
        for name, cells in (annotation_line(one, generator, lines) for one in which):
            wrapped.insert(
                int(generator.integers(wrapped.shape[1] + 1)),
                name,
                pd.Series(cells, labels, object),
            )
            added.add(name)
        wrapped = wrapped.T
    text = wrapped.to_csv(sep=sep, index_label="gene")
    options = {}
    # Text, then numbers, then a warning of each line that only its name gives away.
    for step in range(4):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                result = gs.read_matrix(io.StringIO(text), **options)
                messages = [str(warning.message) for warning in said]
            except ValueError as error:
                messages = [str(error)]
                assert advised(str(error)) and step < 2, error
        for message in messages:
            for name, lines in advised(message).items():
                assert set(lines) <= added, message
                options[name] = sorted({*options.get(name, ()), *lines})
    np.testing.assert_array_equal(result, X)


@settings(max_examples=80)
@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(3, 40), st.integers(2, 9)),
    st.sampled_from(["counts", "measurements"]),
    st.booleans(),
)
def test_columns_that_only_differ_in_scale_raise_no_question(seed, shape, kind, series):
    generator = np.random.default_rng(seed)
    X = (random_matrix(generator, shape, kind) * 10.0 ** generator.integers(-2, 6, shape[1])).round(
        4
    )
    names = [
        f"S{j}" if series else "mass age height income pH area speed cost rain".split()[j]
        for j in range(shape[1])
    ]
    frame = pd.DataFrame(X, [f"g{i}" for i in range(shape[0])], names)
    pd.testing.assert_frame_equal(gs.read_matrix(io.StringIO(frame.to_csv())), frame)
