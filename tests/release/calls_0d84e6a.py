"""Seeded calls of what 0d84e6a added. They use public names only, so later releases run them."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gpu_scan as gs
from tests.release.calls import FEW, normal, tissue, uniform
from tests.release.calls_fae2f68 import answer

SHAPE = (36, 34)
IDS = [f"S{i}" for i in range(SHAPE[0])]
GENES = [f"g{j}" for j in range(SHAPE[1])]
CONTROL = np.arange(SHAPE[0]) >= 18
SHEET = pd.DataFrame(
    {
        "state": np.where(CONTROL, "well", "ill"),
        "batch": [f"b{i % 2}" for i in range(SHAPE[0])],
        "pair": np.arange(SHAPE[0]) % 18,
        "tissue": ["liver"] * 9 + ["lung", "skin", "gut"] * 9,
        "age": (50 + 5 * normal((SHAPE[0], 1), "age", (9, 1), 3)[:, 0]).round(1),
    },
    pd.Index(IDS, name="sample"),
)
ORDER = np.argsort(uniform((1, SHAPE[0]), "order")[0])


def _matrices():
    planted = normal(SHAPE, "third", (9, 8), 2.5)
    down, across = normal((SHAPE[0], 1), "depths"), normal((1, SHAPE[1]), "levels")
    groups = normal(SHAPE, "groups", (9, 8), 4)
    groups[10:17, 12:21] -= 3.5
    return {
        "planted": planted,
        "labelled": pd.DataFrame(planted, IDS, GENES),
        "noise": normal(SHAPE, "nothing"),
        "bytes": normal((1100, 120), "bytes", (40, 10), 1.2),
        "correlated": planted + down,
        "correlated, by column": (planted + down).T,
        "binary": 1.0 * (planted + (down + across) / 2 > 0.7),
        "counts": np.floor(np.exp(groups / 2 + down / 2 + across + 2)),
        "sparse": np.floor(np.exp(groups / 2 + down / 4 + across - 1.5)),
        "gaps": np.where(uniform(SHAPE, "missing") < 0.08, np.nan, groups),
        "groups": pd.DataFrame(groups, IDS, GENES),
        "groups, by column": pd.DataFrame(groups, IDS, GENES).T,
        "with a dose": pd.DataFrame(planted, IDS, GENES).assign(dose=5.0 * ~CONTROL),
        "few": normal((12, 30), "few", (6, 8), 3),
    }


MATRICES = _matrices()
FAST, LEAN = {"sizes": "fast"}, {"sizes": "lean"}
CONTROLS = LEAN | {"control_rows": CONTROL}
NAMED = LEAN | {"control_rows": "state=well", "row_strata": "batch"}
DETECT = {
    "fast": ("planted", FAST),
    "fast, in bytes": ("bytes", FAST | {"n_resamples": 19}),
    "fast, by column": ("planted", FAST | {"permute": "columns", "alternative": "two-sided"}),
    "fast, in strata": ("planted", FAST | {"permute": "rows", "row_strata": SHEET["batch"].values}),
    "fast, with gaps": ("gaps", FAST | {"nan_policy": "omit", "transform": "normal"}),
    "fast, stopped": ("noise", FAST | {"stop_after": 5, "n_resamples": 999}),
    "fast margins": ("binary", FAST | {"permute": "margins"}),
    "fast, recalibrated": ("planted", FAST | {"recalibrate": {"null": "rank", "rng": 2}}),
    "pearson-sparse": ("sparse", LEAN | {"transform": "pearson-sparse"}),
    "controls": ("correlated", {"control_rows": CONTROL}),
    "controls, one view": ("correlated", CONTROLS | {"decorrelate": False}),
    "controls, nothing": ("noise", CONTROLS),
    "control columns": ("correlated, by column", FAST | {"control_columns": CONTROL}),
    "controls in pairs": ("correlated", CONTROLS | {"row_strata": SHEET["pair"].values}),
    "controls of counts": ("counts", CONTROLS | {"transform": "pearson"}),
    "controls by label": ("labelled", LEAN | {"control_rows": IDS[18:]}),
    "controls by a column": ("with a dose", LEAN | {"control_rows": "dose=0"}),
    "few cases": ("few", FEW | {"control_rows": np.arange(12) >= 6, "transform": "normal"}),
    "sheet": ("labelled", NAMED | {"row_annotations": SHEET.iloc[ORDER]}),
    "two views": ("correlated", LEAN | {"permute": "flip-rows", "decorrelate": True}),
    "confirmed": ("planted", LEAN | {"confirm": "flip-rows"}),
    "one group": ("groups", LEAN | {"permute": "group-rows"}),
}
BLOCKS = {
    "controls": (gs.find_blocks, "groups", CONTROLS | {"alternative": "two-sided"}),
    "confirmed": (gs.find_blocks, "groups", FAST | {"confirm": "flip-rows"}),
    "two views": (gs.find_blocks, "groups", LEAN | {"permute": "flip-rows", "decorrelate": True}),
    "biclusters": (gs.biclusters, "groups", {"samples": "rows", "row_annotations": SHEET[::-1]}),
    "by column": (gs.biclusters, "groups, by column", FAST | {"samples": "columns"}),
    "counts": (gs.biclusters, "counts", {"samples": "rows"}),
    "gaps": (gs.biclusters, "gaps", {"samples": "rows", "nan_policy": "omit", "confirm": None}),
    "strata": (
        gs.biclusters,
        "groups",
        {"samples": "rows", "row_annotations": SHEET, "row_strata": "batch"},
    ),
}
# Each of these runs was interrupted, and its checkpoint kept.
UNFINISHED = ("fast", "controls", "two views", "few cases")
UNFINISHED_BLOCKS = ("biclusters", "confirmed")
_SHEET_IN_R = SHEET.iloc[ORDER].reset_index().set_axis(range(1, 37))
SHEETS = {
    "csv": SHEET.iloc[ORDER].to_csv(),
    "IDs last": _SHEET_IN_R.iloc[:, ::-1].to_csv(index=False, sep=";"),
    "write.csv": _SHEET_IN_R.to_csv(quoting=2),
    "write.table": SHEET.to_csv(sep=" ", quoting=2, index_label=False),
    "titled": "Run 3\n\n" + SHEET.to_csv(sep="\t"),
}


def rounded(value):
    """Cut to nine digits, since special functions differ by machine in their last bits."""
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.9g}"))


def whole_answer(result):
    record = answer(result)
    return record | {name: rounded(record[name]) for name in ("detectable", "effect_size")}


def answers(results):
    return [whole_answer(test) for test in [*results, results.final] if test]


def detected(name, **running):
    matrix, options = DETECT[name]
    return gs.detect(MATRICES[matrix], **{"n_resamples": 39, "rng": 1} | options | running)


def found(name, **running):
    function, matrix, options = BLOCKS[name]
    options = {"n_resamples": 39, "rng": 1, "max_blocks": 3} | options | running
    return function(MATRICES[matrix], **options)


def from_a_sheet(name):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "sheet")).write_text(SHEETS[name])
        result = detected("sheet", row_annotations=path, **FEW)
    return [result.pvalue, result.options["control_rows"], result.options["row_strata"]]


def as_data(table):
    return rounded(table.astype(object).where(table.notna(), None).to_dict("list"))


def enrichments(results):
    pathway = pd.Series(["a"] * 8 + ["b"] * 26, GENES, name="pathway")
    given = None, SHEET.iloc[ORDER], SHEET["tissue"][::-1], SHEET["age"].to_numpy(), pathway
    return [as_data(results.enrichment(annotations)) for annotations in given]


def annotated(results):
    """An AnnData of some of the samples, in another order, with the blocks written into it."""
    import anndata

    adata = anndata.AnnData(MATRICES["groups"], SHEET[["tissue"]].astype("category"))
    results.annotate(adata := adata[ORDER[:30]].copy())
    return adata


def marks(adata):
    return [as_data(table.filter(like="bicluster")) for table in (adata.obs, adata.var)]


def tissue_groups():
    results = gs.biclusters(tissue(), "rows", max_blocks=3, n_resamples=39, rng=0)
    blocks = [[r.pvalue, r.confirmed_pvalue, r.block.rows.tolist()] for r in results]
    return [blocks, results.column_masks.sum(axis=1).tolist(), as_data(results.enrichment())]
