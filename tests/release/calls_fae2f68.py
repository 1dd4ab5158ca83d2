"""Seeded calls of what fae2f68 added. They use public names only, so later releases run them."""

import io
import json

import numpy as np
import pandas as pd

import gpu_scan as gs
from tests.release.calls import FEW, normal, record, tissue, uniform

SHAPE = (30, 16)
BATCH = [f"b{i % 3}" for i in range(SHAPE[0])]
PANEL = [j % 2 for j in range(SHAPE[1])]


def _matrices():
    planted = normal(SHAPE, "second", (8, 5), 2.0)
    down, across = normal((SHAPE[0], 1), "rows"), normal((1, SHAPE[1]), "columns")
    three = normal((40, 30), "three", (6, 5), 5)
    three[10:17, 10:15] += 4
    three[25:31, 20:26] -= 3
    lines = normal(SHAPE, "lines")
    lines[3] += 3
    lines[15:21, 4:9] += 2.5
    return {
        "planted": planted,
        "long": normal((1100, 12), "long", (60, 4), 1.0),
        "batches": planted + normal((3, SHAPE[1]), "batches")[np.arange(SHAPE[0]) % 3],
        "binary": 1.0 * (normal(SHAPE, "binary", (9, 6), 3) + (down + across) / 2 > 0.7),
        "counts": np.floor(np.exp(planted / 2 + down / 2 + across + 2)),
        "correlated": normal(SHAPE, "correlated", (8, 5), 3.5) + down / 3,
        "gaps": np.where(uniform(SHAPE, "holes") < 0.1, np.nan, planted),
        "three": pd.DataFrame(three).add_prefix("=c").add_prefix("é", axis=0),
        "a line, then a block": lines,
    }


MATRICES = _matrices()
LEAN = {"sizes": "lean"}
DETECT = {
    "lean": ("planted", LEAN),
    "lean, long": ("long", LEAN | {"n_resamples": 19}),
    "lean, two-sided": ("gaps", LEAN | {"alternative": "two-sided", "nan_policy": "omit"}),
    "strata": ("batches", {"permute": "columns", "row_strata": BATCH}),
    "both strata": ("batches", LEAN | {"row_strata": BATCH, "column_strata": PANEL}),
    "ranked strata": ("batches", LEAN | {"row_strata": BATCH, "transform": "rank"}),
    "margins": ("binary", LEAN | {"permute": "margins"}),
    "margins in strata": ("binary", FEW | {"permute": "margins", "row_strata": BATCH}),
    "pearson": ("counts", LEAN | {"transform": "pearson"}),
    "pearson by row": ("counts", LEAN | {"transform": "pearson", "permute": "rows"}),
    "pearson in strata": ("counts", FEW | {"transform": "pearson", "row_strata": BATCH}),
    "flips": ("correlated", {"permute": "flip-rows"}),
    "flips of columns": ("counts", LEAN | {"permute": "flip-columns", "transform": "pearson"}),
    "flips with gaps": (
        "gaps",
        LEAN | {"permute": "flip-rows", "nan_policy": "omit", "row_strata": BATCH},
    ),
    "recalibrated": ("planted", LEAN | {"recalibrate": {"null": "rank", "rng": 2}}),
}
BLOCKS = {
    "three": ("three", LEAN | {"alternative": "two-sided"}),
    "by column": ("three", LEAN | {"permute": "columns", "standardize": "columns"}),
    "flips": ("correlated", LEAN | {"permute": "flip-rows"}),
    "margins": ("binary", LEAN | {"permute": "margins"}),
    "pearson": ("counts", LEAN | {"transform": "pearson"}),
    "a line first": ("a line, then a block", LEAN),
}
# Each of these runs was interrupted, and its checkpoint kept.
UNFINISHED = ("strata", "margins", "pearson", "flips", "lean")
UNFINISHED_BLOCKS = ("three", "a line first")


def detected(name, **running):
    matrix, options = DETECT[name]
    return gs.detect(MATRICES[matrix], **{"n_resamples": 39, "rng": 1} | options | running)


def found(name, **running):
    matrix, options = BLOCKS[name]
    options = {"n_resamples": 39, "rng": 1, "max_blocks": 4} | options | running
    return gs.find_blocks(MATRICES[matrix], **options)


def answer(result):
    """Caveats are advice, and may improve."""
    return {name: value for name, value in record(result).items() if name != "caveats"}


def answers(results):
    return [answer(test) for test in [*results, results.final] if test]


def members():
    return json.loads(detected("lean").members().to_json(orient="split", double_precision=12))


def tissue_blocks():
    options = {"permute": "flip-rows", "sizes": "lean", "n_resamples": 39, "rng": 0}
    results = gs.find_blocks(tissue(), max_blocks=4, **options)
    return [[r.pvalue, r.block.rows.tolist(), r.block.columns.tolist()] for r in results]


_BODY = ["gA\t{0}3\t0\t7\t2", "gB\t{0}1\t5\t0\t9", "gC\t{0}4\t4\t6\t1", "gD\t{0}0\t8\t2\t3"]


def _table(head, annotations="", *more):
    return "\n".join([f"{head}\tS1\tS2\tS3\tS4", *_BODY, *more]).format(annotations) + "\n"


TABLES = {
    "plain": (_table("gene"), {}),
    "write.table": (_table("gene").removeprefix("gene\t"), {}),
    "decimal commas": ("Run 3\n\nid;a;b\n7157;1,5;NA\n672;-0,25;2\n", {}),
    "featureCounts": (_table("Geneid\tChr\tStart\tEnd\tStrand\tLength", "1\t5\t90\t+\t86\t"), {}),
    "HTSeq": (_table("", "", "__no_feature\t90\t80\t70\t60"), {}),
    "Salmon": (_table("Name\tLength\tEffectiveLength", "900\t712.5\t"), {}),
    "cBioPortal": (_table("Hugo_Symbol\tEntrez_Gene_Id", "7157\t"), {}),
    "MaxQuant": (_table("Protein IDs\tQ-value", "0.01\t").replace("\tS", "\tLFQ intensity S"), {}),
    "totals": (_table("gene", "", "Total\t8\t17\t15\t15"), {}),
    "dropped": (_table("gene\tbatch", "x\t"), {"drop_columns": "batch"}),
    "dropped by a telling name": (_table("gene\tdose", "10\t"), {"drop_columns": ["dose"]}),
    "kept": (_table("gene\tdose", "10\t"), {"keep": "dose"}),
    "chosen": (_table("gene\tnote", "a b\t"), {"columns": "S*"}),
    "levels": ("arm,a,a,b,b\nrep,1,2,1,2\ngene,,,,\ngA,3,0,7,2\ngB,1,5,0,9\n", {}),
    "long": ("u,f,stars\nu1,f1,4\nu1,f2,5\nu2,f1,3\n", {"pivot": "u,f,stars", "fill": 0}),
    "GCT": ("#1.2\n4\t4\n" + _table("Name\tDescription", "na\t"), {}),
    "MatrixMarket": ("%%MatrixMarket matrix coordinate real general\n2 3 2\n1 1 4\n2 3 1.5\n", {}),
}


def table(name):
    text, options = TABLES[name]
    frame = gs.read_matrix(io.BytesIO(text.encode()), **options)
    annotations = [frame.attrs[f"{axis}_annotations"] for axis in ("row", "column")]
    return json.loads(json.dumps([json.loads(frame.to_json(orient="split")), annotations]))
