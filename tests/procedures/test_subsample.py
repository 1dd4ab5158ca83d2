"""`subsample`, `max_variables` and confirm="split"."""

import json

import anndata
import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays import sample_table
from tests.support import real_noise
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
QUICK = {"n_resamples": 39, "rng": 0, "stop_after": 2}
PART = QUICK | {"subsample": 300, "max_variables": 150, "max_blocks": 3, "confirm": None}
CELLS, TYPES = real_noise.single_cells(np.random.default_rng(0), 3000, 600, 40, (0.45, 0.4, 0.15))


def as_anndata():
    obs = pd.DataFrame({"type": pd.Categorical(TYPES), "day": np.arange(3000) % 2})
    return anndata.AnnData(CELLS, obs.rename(index="cell {}".format))


def overlaps(masks, true):
    return (masks & true).sum(axis=1) / (masks | true).sum(axis=1)


def test_every_cell_is_placed_and_the_whole_is_never_dense(monkeypatch):
    monkeypatch.setattr(checks, "MAX_CELLS", 50_000)
    monkeypatch.setattr(sample_table, "_CELLS_AT_ONCE", 40_000)
    with pytest.raises(ValueError, match="subsample=3000"):
        gs.biclusters(CELLS, "rows")
    monkeypatch.setattr(type(CELLS), "toarray", small_only(type(CELLS).toarray))
    found = gs.biclusters(CELLS, "rows", **PART)
    assert all(overlaps(found.row_masks, kind == TYPES).max() > 0.85 for kind in range(3))
    assert (found.row_masks == found.predict(CELLS).to_numpy().T).all()
    assert all((block.block.columns < 120).mean() > 0.9 for block in found[:2])
    assert "300 of the 3,000 samples" in (text := " ".join(str(found).split()))
    assert "150 most variable" in text and "under about 100" in text
    assert "300 × 150 part" in found.methods()


def small_only(toarray):
    def checked(self, *arguments, **options):
        assert np.prod(self.shape) <= 50_000
        return toarray(self, *arguments, **options)

    return checked


def test_every_storage_gives_one_answer(tmp_path):
    expected, adata = gs.biclusters(CELLS, "rows", **PART), as_anndata()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    for X in CELLS.toarray(), adata, anndata.read_h5ad(tmp_path / "cells.h5ad", "r"), adata.to_df():
        np.testing.assert_array_equal(
            gs.biclusters(X, "rows", **PART).row_masks, expected.row_masks
        )
    across = gs.biclusters(CELLS.T, "columns", **PART)
    assert overlaps(across.column_masks, TYPES == 2).max() > 0.85


@pytest.mark.parametrize("more", [{}, {"confirm": "split", "row_strata": "day"}], ids=len)
def test_it_repeats_resumes_saves_plots_and_annotates(tmp_path, searched, more):
    adata, options = as_anndata(), PART | more | {"checkpoint": tmp_path / "run.npz"}
    found = gs.biclusters(adata, **options)
    assert (found.enrichment().query("annotation == 'type'")["adjusted_pvalue"] < 1e-9).any()
    assert found.enrichment(TYPES == 2)["inside_total"].max() <= 300
    searched.clear()
    assert gs.biclusters(adata, **options | {"rng": None}).to_dict() == found.to_dict()
    assert not searched
    again = gs.biclusters(adata, rng=0, max_blocks=3, **{"confirm": None} | found[0].options)
    assert again.to_frame().equals(found.to_frame())
    for saved in found, found[0]:
        saved.save(tmp_path / "saved.json")
        assert str(gs.load_result(tmp_path / "saved.json")) == str(saved)
    loaded = gs.Results.from_dict(json.loads(json.dumps(found.to_dict())))
    assert loaded.plot(adata).axes and found.plot(annotations=adata.obs["type"]).axes
    loaded.annotate(adata)
    assert (found.row_masks == adata.obs.filter(like="bicluster").to_numpy().T).all()
    with pytest.raises(ValueError, match="Plot the Results"):
        found[0].plot(adata)


def test_the_command_line_leaves_the_file_on_disk(tmp_path, capsys):
    as_anndata().write_h5ad(tmp_path / "cells.h5ad")
    flags = "--subsample 300 --max-variables 150 --max-blocks 2 --confirm split --n-resamples 39"
    assert main(["biclusters", str(tmp_path / "cells.h5ad"), *flags.split(), "--seed", "0"]) == 0
    assert "Opened" in (out := capsys.readouterr().out) and "in 301 held-out samples" in out


def test_the_split_confirms_two_equal_groups_that_flips_cannot():
    X, true = real_noise.two_groups_among_modules(np.random.default_rng(0), 200)
    by_flips, split = (
        gs.biclusters(X, "rows", max_blocks=5, confirm=confirm, **QUICK)
        for confirm in ("flip-rows", "split")
    )
    is_it = np.maximum(*(overlaps(split.row_masks, side) for side in (true, ~true))) > 0.9
    assert is_it.any() and [block.confirmed for block in split] == is_it.tolist()
    assert "confirm='split'" in str(by_flips) and "confirm='split'" not in str(split)
    assert "Hartigan" in split.methods()


def test_the_held_out_samples_have_no_part_in_the_search():
    X = real_noise.two_groups_among_modules(np.random.default_rng(0))[0]
    found = gs.biclusters(X, "rows", max_blocks=2, confirm="split", **QUICK)
    unseen = np.isnan(found[0].members().query("axis == 'row'")["mean"].to_numpy())
    X[unseen] = noise(X.shape, 1)[unseen]
    other = gs.biclusters(X, "rows", max_blocks=2, confirm="split", **QUICK)
    assert unseen.sum() == 60 and (other.column_masks == found.column_masks).all()
    assert not any(block.confirmed for block in other)


def test_the_level_of_the_split_among_batches():
    trials, batch, rejected = 40, np.arange(80) % 2, 0
    for seed in range(trials):
        X = real_noise.correlated(np.random.default_rng(seed), (80, 24), 0.6)
        X[:, ::4] += 5 * batch[:, None]
        options = QUICK | {"rng": seed, "n_resamples": 19, "max_blocks": 2, "row_strata": batch}
        rejected += any(b.confirmed for b in gs.biclusters(X, "rows", confirm="split", **options))
    assert rejected <= binomial_bounds(trials, 0.05)[1]


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (gs.find_blocks, {"confirm": "split"}, "is for biclusters"),
        (gs.biclusters, {"samples": "columns", "confirm": "split"}, "too few to halve"),
        (gs.biclusters, {"samples": "rows", "subsample": 2}, "subsample must be"),
        (gs.biclusters, {"samples": "rows", "subsample": 20, "subjects": range(30)}, "cannot go"),
    ],
)
def test_what_is_refused(function, options, words):
    with pytest.raises(ValueError, match=words):
        function(noise((30, 8)), **options)
