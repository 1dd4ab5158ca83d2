"""GEO's SOFT files."""

import numpy as np
import pandas as pd
import pytest

from tests.support.small_table import GENES, TABLE

EXPECTED = TABLE.set_axis([f"GSM{i}" for i in range(4)], axis=1)
WHOLE = EXPECTED.assign(**{"Gene ID": range(7)})
WHOLE.insert(0, "IDENTIFIER", "ACT1")
DATA_SET = (
    "^DATABASE = Geo\n^DATASET = GDS1\n^SUBSET = GDS1_1\n!subset_description = treated\n"
    "!subset_sample_id = GSM0,GSM2\n!subset_type = agent\n^DATASET = GDS1\n#ID_REF = probe\n"
    "!dataset_table_begin\n" + WHOLE.to_csv(sep="\t", index_label="ID_REF") + "!dataset_table_end\n"
)


def sample(name, platform, values):
    table = pd.DataFrame({"CALL": "P", "VALUE": values}).to_csv(sep="\t", index_label="ID_REF")
    return (
        f"^SAMPLE = {name}\n!Sample_platform_id = {platform}\n"
        f"!Sample_characteristics_ch1 = tissue: {name[-1]}\n"
        f"!sample_table_begin\n{table}!sample_table_end\n"
    )


def test_a_data_set_with_its_subsets(read):
    frame = read(DATA_SET)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert frame.attrs["column_annotations"] == {"agent": ("treated", None, "treated", None)}
    with pytest.raises(ValueError, match="cut short"):
        read(DATA_SET.partition(GENES[-1])[0])


def test_a_series_is_joined_by_probe_within_one_platform(read):
    platform = "^PLATFORM = GPL1\n!platform_table_begin\nID\tlength\ngA\t9\n!platform_table_end\n"
    with pytest.raises(ValueError, match="supplementary"):
        read(platform)
    columns = dict(EXPECTED.items()) | {"GSM3": EXPECTED["GSM3"][:0:-1]}
    text = platform + "".join(sample(name, "GPL1", values) for name, values in columns.items())
    frame = read(text)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(columns))
    assert np.isnan(frame.iloc[0, 3]) and frame.attrs["column_annotations"]["tissue"][2] == "2"
    text += sample("GSM9", "GPL2", EXPECTED["GSM0"])
    with pytest.raises(ValueError, match=r"\['GPL1', 'GPL2'\].*--sheet"):
        read(text)
    assert read(text, sheet="GPL2").shape == (7, 1)
