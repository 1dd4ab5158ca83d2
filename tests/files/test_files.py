"""One table, saved in every way that people save it."""

import bz2
import gzip
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import gpu_scan as gs
from tests.support.helpers import saved
from tests.support.matrices import noise

TABLE = pd.DataFrame(
    noise((8, 4)).round(4),
    ["TP53", "NA", "gène 1", "TP53", "a,b", "5S", "=1+1", "x;y"],
    ["liver", "liver", "día 2", "colon"],
)
CSV, TSV = TABLE.to_csv(), TABLE.to_csv(sep="\t")
BODY = TSV.split("\n", 1)[1]
NAMES = "\t".join(TABLE.columns)


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("table.csv", CSV)


def annotated(extra):
    return "".join(line.replace("\t", f"\t{extra}\t", 1) for line in BODY.splitlines(True))


LABELLED = {
    "csv": CSV,
    "tsv": TSV,
    "named index": TABLE.to_csv(index_label="gene"),
    "write.csv": TABLE.to_csv(quoting=2),
    "write.csv2": TABLE.to_csv(sep=";", decimal=","),
    "write.table": TABLE.to_csv(sep=" ", quoting=2, index_label=False),
    "short header": f"{NAMES}\n{BODY}",
    "quoted decimal commas": TABLE.to_csv(decimal=","),
    "bars": TABLE.to_csv(sep="|"),
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": TSV.encode("utf-16"),
    "unmarked utf-16": TSV.encode("utf-16-be"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "sep line": "sep=;\n" + TABLE.to_csv(sep=";"),
    "titles": "Table S1, run 3\nExpression,,,,\n\n" + CSV,
    "comments": '# made by "a lab\n' + CSV.replace("\nNA", "\n# checked\nNA") + "# end\n",
    "commented header": f"#OTU ID\t{NAMES}\n{BODY}",
    "empty rows": CSV.replace("\n", "\n,,,,\n\n"),
    "trailing separators": TSV.replace("\n", "\t\n"),
    "trailing separators below the header": f"\t{NAMES}\n" + BODY.replace("\n", "\t\n"),
    "short header and trailing separators": f"{NAMES}\n{BODY}".replace("\n", "\t\n"),
    "unicode minus": CSV.replace("-", "−"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "zip": saved(zipped),
    "gct 1.2": f"#1.2\n8\t4\nName\tDescription\t{NAMES}\n{annotated('na')}",
    "gct 1.3": f"#1.3\n8\t4\t1\t1\nid\tentrez\t{NAMES}\ndose\t\t1\t2\t3\t4\n{annotated(7157)}",
    "geo": '!Series_title\t"a 5" study"\n!series_matrix_table_begin\n'
    + TABLE.to_csv(sep="\t", quoting=2, index_label="ID_REF")
    + "!series_matrix_table_end\n",
}
UNLABELLED = {
    "savetxt": saved(lambda file: np.savetxt(file, TABLE)),
    "aligned": saved(lambda file: np.savetxt(file, TABLE, fmt="%10.4f")),
    "headerless": TABLE.to_csv(header=False, index=False),
    "headerless decimal commas": TABLE.to_csv(header=False, index=False, sep=";", decimal=","),
    "npy": saved(lambda file: np.save(file, TABLE.to_numpy())),
    "npz": saved(lambda file: np.savez(file, X=TABLE.to_numpy(), y=np.arange(8))),
    "sparse npz": saved(lambda file: sparse.save_npz(file, sparse.csr_matrix(TABLE))),
    "mtx": saved(lambda file: scipy_io.mmwrite(file, sparse.coo_matrix(TABLE))),
    "dense mtx.gz": gzip.compress(saved(lambda file: scipy_io.mmwrite(file, TABLE.to_numpy()))),
}


@pytest.mark.parametrize("form", LABELLED)
def test_labelled_forms(read, form):
    pd.testing.assert_frame_equal(read(LABELLED[form]), TABLE, check_exact=True)


@pytest.mark.parametrize("form", UNLABELLED)
def test_unlabelled_forms(read, form):
    pd.testing.assert_frame_equal(
        read(UNLABELLED[form]), pd.DataFrame(TABLE.to_numpy()), check_exact=True
    )


def test_a_legacy_code_page_is_guessed_aloud(read):
    with pytest.warns(gs.ScanWarning, match="--encoding"):
        pd.testing.assert_frame_equal(read(CSV.encode("cp1252")), TABLE)
    assert read("id,α,β\nx,1,2\ny,3,5\n".encode("cp1253"), encoding="cp1253").columns[1] == "β"  # noqa: RUF001


def test_totals_are_left_out_aloud(read):
    table = TABLE.assign(Total=TABLE.sum(axis=1))
    table = pd.concat([table, table.sum().to_frame("Grand total").T])
    with pytest.warns(gs.ScanWarning, match="sum of the others"):
        pd.testing.assert_frame_equal(read(table.to_csv()), TABLE)
    assert read(TABLE.assign(Total=1.5).to_csv()).shape == (8, 5)


def test_workbooks(read):
    table = TABLE.rename(index={"=1+1": "plain"})

    def two_sheets(file):
        with pd.ExcelWriter(file) as book:
            pd.DataFrame(["words only"]).to_excel(
                book, sheet_name="notes", header=False, index=False
            )
            (2 * table).to_excel(book, sheet_name="raw")
            table.to_excel(book, sheet_name="clean", startrow=2, startcol=1)
            book.sheets["clean"]["A1"] = "A title"

    pd.testing.assert_frame_equal(read(saved(table.to_excel)), table)
    for sheet in ("clean", 2):
        pd.testing.assert_frame_equal(read(saved(two_sheets), sheet=sheet), table)
    with pytest.raises(ValueError, match=r"\['raw', 'clean'\].*--sheet"):
        read(saved(two_sheets))


@pytest.mark.filterwarnings("ignore:.*names are not unique")
def test_parquet_and_h5ad(read, tmp_path):
    import anndata

    table = TABLE.set_axis(list("abcd"), axis=1)
    for frame in table, table.reset_index(names="symbol"):
        pd.testing.assert_frame_equal(read(saved(frame.to_parquet)), table)
    with_ids = table.set_axis(range(900, 908)).reset_index(names="probe_id")
    assert read(saved(with_ids.to_parquet)).index.tolist() == list(range(900, 908))
    anndata.AnnData(table).write_h5ad(tmp_path / "table.h5ad")
    pd.testing.assert_frame_equal(gs.read_matrix(tmp_path / "table.h5ad"), table)


ENTREZ = [7157, 672, 1956, 5290, 4609, 207, 3845, 1029]
NUMBERED = TABLE.set_axis(ENTREZ)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (NUMBERED.to_csv(), ENTREZ),
        (NUMBERED.to_csv(index_label="GeneID"), ENTREZ),
        (NUMBERED.to_csv(index_label=False), ENTREZ),
        (TABLE.set_axis(range(1, 9)).to_csv(header=False), range(1, 9)),
        (pd.DataFrame(TABLE.to_numpy()).to_csv(), range(8)),
        (
            TABLE.set_axis([f"00{i}" for i in ENTREZ]).to_csv(index_label="well"),
            [f"00{i}" for i in ENTREZ],
        ),
    ],
)
def test_numeric_row_ids_do_not_become_data(read, content, labels):
    frame = read(content)
    assert frame.index.tolist() == list(map(str, labels))
    np.testing.assert_array_equal(frame, TABLE)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.to_csv(header=False),
        TABLE.to_csv(index=False),
        pd.DataFrame(TABLE.to_numpy()).to_csv(index=False),
        TABLE.set_axis([1990, 2000, 2005, 2020], axis=1).to_csv(),
        saved(lambda file: np.savetxt(file, TABLE, header="a b c d")),
    ],
)
def test_half_labelled_tables_keep_every_number(read, content):
    np.testing.assert_array_equal(read(content), TABLE)


def test_headerless_counts_are_all_data(read):
    for seed in range(20):
        counts = np.random.default_rng(seed).poisson(3, (9, 8))
        np.testing.assert_array_equal(
            read(pd.DataFrame(counts).to_csv(header=False, index=False)), counts
        )


@pytest.mark.parametrize(
    ("content", "flag", "options", "shape"),
    [
        (NUMBERED.to_csv(index_label="locus"), "--row-labels", {"row_labels": True}, (8, 4)),
        (NUMBERED.to_csv(header=False), "--no-row-labels", {"row_labels": False}, (8, 5)),
        (
            TABLE.set_axis([1990, 2000, 2005, 2020], axis=1).to_csv(index=False),
            "--header",
            {"header": True},
            (8, 4),
        ),
        ("locus,S1,S2\n12,40,3\n7,2,9\n31,8,8\n", "--row-labels", {"row_labels": True}, (3, 2)),
        ("0,1,2,3\n4,0,2,2\n1,5,0,3\n", "--header", {"header": True}, (2, 4)),
        (
            "".join(f"{i * 37 % 101},{i % 3},{i % 4 * 90}\n" for i in range(20, 50)),
            "--row-labels",
            {"row_labels": True},
            (30, 2),
        ),
        (",1.5,0.2\n2.5,0.1,0.7\n0.3,4.5,1.1\n", "--no-header", {"header": False}, (3, 3)),
        ("a;b\n1,234;5\n7;2,500\n", "--decimal", {"decimal": ","}, (2, 2)),
        ("a;b\n1.234;5\n7;2.500\n", "--decimal", {"decimal": ","}, (2, 2)),
        (TABLE.assign(y="liver").to_csv(), "--drop-columns", {"drop_columns": "y"}, (8, 4)),
        (TABLE.assign(y="liver").to_csv(index=False), "column 'y'", {"row_labels": "y"}, (8, 4)),
        ("u,v,w,x,y\n" + CSV, "--skip-rows", {"skip_rows": 1}, (8, 4)),
        (TABLE.to_csv(sep=":"), "--sep", {"sep": ":"}, (8, 4)),
        (
            saved(lambda file: np.savez(file, a=np.eye(2), b=np.eye(3))),
            "--sheet",
            {"sheet": "b"},
            (3, 3),
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, options, shape):
    with pytest.raises(ValueError, match=flag):
        read(content)
    assert read(content, **options).shape == shape


def test_missing_cells_and_grouped_digits(read):
    frame = read('id,a,b,c\nx,"1,234.5",NA,\ny,#N/A,1e3,nan\n')
    np.testing.assert_array_equal(frame, [[1234.5, np.nan, np.nan], [np.nan, 1000, np.nan]])
    assert frame.attrs["read"].endswith("4 missing cells")
    np.testing.assert_array_equal(
        read("id;a;b\nx;1.234,5;2 000\ny;0,5;7\n"), [[1234.5, 2000], [0.5, 7]]
    )


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "No numbers"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 cells"),
        ("1.5,2.5\n4.1,5.2,1.5\n6.3,7.1,8.5\n", "Line 1 has 2 cells"),
        ("id,a,b\nx,1.5,2\ny,1_0,4\n", "'1_0' on line 3, in column 'a'"),
        ("1.5,2.5x,3.5\n4.1,5.2,1.5\n6.3,7.1,8.5\n", "Line 1"),
        ("id;a;b\nx;1,5;2\ny;1.5;4\n", "'1.5' on line 3.*decimal"),
        ('id,a,b\n"x,1,2\ny,3,4\nz,5,6\nw,7,8\n', "Line 2"),
        (LABELLED["gct 1.2"].replace("8\t4", "9\t4"), "declares 9 × 4"),
        (LABELLED["geo"][:-30], "cut short"),
        (LABELLED["gzip"][:-30], "cut short"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1,5\n", "1,5"),
        ("%%MatrixMarket matrix coordinate real general\n1000000 30000 1\n1 1 1\n", "too large"),
        (pickle.dumps(Bomb()), "never opened"),
        (saved(lambda file: np.save(file, np.full((2, 2), Bomb()))), "never opened"),
        (saved(lambda file: np.savez(file, np.full((2, 2), Bomb()))), "never opened"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_option_is_never_silently_ignored(read):
    with pytest.raises(ValueError, match=r"--sheet.*no meaning"):
        read(CSV, sheet="a")
