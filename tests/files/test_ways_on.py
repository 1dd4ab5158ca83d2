"""Marks for missing cells, short rows and stacked tables: each refusal names its way on."""

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import saved
from tests.support.messy_tables import following_advice
from tests.support.small_table import GENES, TABLE

LONG = pd.DataFrame(np.random.default_rng(0).poisson(9, (400, 4)) / 4).add_prefix("S")
LONG = LONG.add_prefix("g", axis=0)


def settled(content, options, expected):
    outcome = following_advice(content.encode() if isinstance(content, str) else content)
    assert outcome.options == options and len(outcome.messages) == 1
    pd.testing.assert_frame_equal(outcome.frame, expected)


def as_gct(frame):
    lines = frame.set_index([frame.index, frame.index]).to_csv(sep="\t")
    return f"#1.2\n{len(frame)}\t4\nName\tDescription{lines[1:]}"


def as_workbook(frame):
    return saved(frame.to_excel)


@pytest.mark.parametrize("mark", ["***", "-", "<LOD"])
@pytest.mark.parametrize(
    ("table", "write"),
    [
        (TABLE, pd.DataFrame.to_csv),
        (LONG, pd.DataFrame.to_csv),
        (TABLE, as_gct),
        (TABLE, as_workbook),
    ],
    ids=["short", "long", "GCT", "workbook"],
)
def test_a_mark_is_suggested_even_if_it_fills_most_of_a_line(table, write, mark):
    holes = np.zeros(table.shape, bool)
    holes[2:, 1] = holes[0] = True
    marked = table.astype(object).mask(holes, mark)
    settled(write(marked), {"missing": [mark]}, table.mask(holes))


def test_labels_keep_a_marks_text_and_numbers_can_be_marks(read):
    frame = read("id;-;b\n-;-99,9;N.D.\n-999;-;4,5\n", missing=["-99,9", "-,n.d.", -999])
    assert list(map(type, [*frame.index, *frame.columns])) == [str] * 4
    assert list(frame.index) == ["-", "-999"] and frame.isna().sum().sum() == 3
    single = saved(lambda file: np.save(file, np.float32([[1, -99.9], [2, 3]])))
    np.testing.assert_array_equal(read(single, missing=-99.9), [[1, np.nan], [2, 3]])
    with pytest.raises(ValueError, match="words or numbers"):
        read(single, missing=True)


def test_years_over_a_marked_cell_take_one_message():
    years = TABLE.set_axis(list(map(str, range(2001, 2008)))).mask(TABLE.iloc[5, 0] == TABLE)
    settled(years.to_csv(na_rep="***", index_label="Year"), {"missing": ["***"]}, years)


@pytest.mark.parametrize("short", [np.s_[2:3], np.s_[1:], np.s_[-1:]], ids=["one", "most", "last"])
@pytest.mark.parametrize(
    ("table", "write"),
    [(TABLE, pd.DataFrame.to_csv), (LONG, pd.DataFrame.to_csv), (TABLE, as_gct)],
    ids=["short", "long", "GCT"],
)
def test_rows_that_lack_their_last_cells(table, write, short):
    table = table.copy()
    table.iloc[short, -2:] = np.nan
    text = "\n".join(line.rstrip(",\t") for line in write(table).splitlines())
    settled(text, {"pad_rows": True}, table)


def test_padding_does_not_hide_a_row_that_is_too_long(read):
    with pytest.raises(ValueError, match="Line 4 has 6 cells"):
        read(TABLE.to_csv().replace("gC", "g,C"), pad_rows=True)
    np.testing.assert_array_equal(read("1\n2,3\n", pad_rows=True), [[1, np.nan], [2, 3]])


YEARS = TABLE.set_axis(["2001", "2002", "2003", "2004"], axis=1)


@pytest.mark.parametrize("between", ["\n", "Yearly\n", "\n\nYearly sums,,,,\n"])
@pytest.mark.parametrize(
    ("first", "second"),
    [(TABLE, TABLE.iloc[:3, :3] + 1), (LONG, LONG + 1), (YEARS, YEARS + 1)],
    ids=["narrower", "long", "headers of numbers"],
)
def test_one_of_several_tables(read, first, second, between):
    text = "A title\n" + first.to_csv() + between + second.to_csv()
    settled(text, {"table": 0}, first)
    pd.testing.assert_frame_equal(read(text, table=1), second)
    with pytest.raises(ValueError, match="holds 2 tables"):
        read(text, table=2)


def test_one_of_several_tables_on_a_sheet(read):
    def write(file):
        with pd.ExcelWriter(file) as book:
            TABLE.to_excel(book)
            (TABLE[:3] + 1).to_excel(book, startrow=10, startcol=1)

    settled(saved(write), {"table": 0}, TABLE)
    pd.testing.assert_frame_equal(read(saved(write), table=1), TABLE[:3] + 1)


def test_blank_lines_and_a_preamble_make_no_second_table(read):
    text = "Version,3\nRun,7\n\n" + TABLE.to_csv().replace("\n", "\n\n# a note, in words\n")
    pd.testing.assert_frame_equal(read(text), TABLE)
    with pytest.warns(gs.ScanWarning, match="footnote"):
        assert list(read(TABLE.to_csv() + "!table_end\n").index) == GENES


def test_the_flags_work_together(tmp_path, capsys):
    (tmp_path / "table").write_text("a,b\n1,2\n3,4\n\nid,x,y,z\np,1,-,3\nq,4,5\nr,7,8,-9\n")
    flags = ["--table", "1", "--pad-rows", "--missing=-,-9", "--nan-policy", "omit"]
    assert main(["detect", str(tmp_path / "table"), *flags]) == 0
    assert "3 missing cells" in capsys.readouterr().out
