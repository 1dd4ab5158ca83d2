import json
import sys

import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import python
from tests.support.matrices import planted


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(planted()).add_prefix("c").add_prefix("r", axis=0)
    frame.to_csv("table.csv")
    return frame


def test_demo(capsys):
    assert main(["demo", "--n-resamples", "19"]) == 0
    X, truth = gs.simulate((200, 100), (10, 15), 2 * gs.critical_theta((200, 100), (10, 15)), rng=0)
    result, out = gs.detect(X, n_resamples=19, rng=0), capsys.readouterr().out
    assert result.significant and result.block.score >= truth.score
    assert str(result) in out
    assert f"{(result.block.column_mask & truth.column_mask).sum()} of the 15 hidden columns" in out


def test_detect_prints_the_librarys_json_and_says_what_it_read(table, capsys):
    flags = "--sizes 6x5,4x4 --n-resamples 1e2 --permute rows --restarts m+n --rounds 0 --seed 3"
    assert main(["detect", "table.csv", "--json", *flags.split()]) == 0
    out, err = capsys.readouterr()
    options = {"sizes": [(6, 5), (4, 4)], "n_resamples": 100, "restarts": "m+n", "rounds": 0}
    assert json.loads(out) == gs.detect(table, permute="rows", rng=3, **options).to_dict()
    assert "30 × 20" in err and "row labels from the first column" in err


def test_detect_writes_members_and_a_picture(table, tmp_path):
    assert (
        main(
            [
                "detect",
                "table.csv",
                "--max-blocks",
                "1",
                "--rng",
                "0",
                "--out",
                "m.csv",
                "--plot",
                "p.png",
            ]
        )
        == 0
    )
    assert pd.read_csv("m.csv")["label"].tolist() == [*table.index[:6], *table.columns[:5]]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_calibrate_then_detect(table, capsys):
    assert (
        main(
            ["calibrate", "30x20", "--n-resamples", "199", "--permute", "rows", "--out", "null.npz"]
        )
        == 0
    )
    assert main(["detect", "table.csv", "--calibration", "null.npz"]) == 0
    assert "199 draws of a rank calibration" in capsys.readouterr().out


def test_study_writes_six_figures_and_its_tables(tmp_path):
    flags = (
        "--quick --shape 16x12 --blocks 3x4 --signals 1 4 --net-resamples 99 --bound-resamples 199"
    )
    assert main(["study", "--out", str(tmp_path), "--rng", "0", *flags.split()]) == 0
    assert len(list(tmp_path.glob("*.png"))) == 6
    bounds = pd.read_csv(tmp_path / "bounds.csv").groupby(["permute", "signal"])["pvalue"].median()
    assert 0 < bounds["all", 4] < 0.01 < bounds["all", 1] and bounds["rows", 4] < bounds["rows", 1]
    assert len(pd.read_csv(tmp_path / "pvalues.csv")) == 2 * 2 * 2 * 2 * 2


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("detect absent.csv", "absent.csv: No such file"),
        ("detect .", "directory"),
        ("detect table.csv --sizes 99x2", "does not fit"),
        ("detect table.csv --sizes big", "like 10x15"),
        ("detect table.csv --permute row", "invalid choice"),
        ("detect table.csv --no-header", "not a number"),
        ("detect table.csv --out table.csv", "overwrite the input"),
        ("detect table.csv --out x.txt", ".json or .csv"),
        ("detect table.csv --plot nowhere/x.png", "Cannot write"),
        ("detect table.csv --calibration table.csv", "not a gpu_scan calibration"),
        ("detect table.csv --max-blocks 2 --calibration c", "serves one test"),
        ("calibrate 9x9 --out c --checkpoint c", "overwrite"),
    ],
)
def test_bad_input_gives_one_line(table, capsys, command, cause):
    with pytest.raises(SystemExit) as stopped:
        sys.exit(main(command.split()))
    (line,) = capsys.readouterr().err.splitlines()
    assert stopped.value.code in (1, 2)
    assert cause in line
    pd.testing.assert_frame_equal(gs.read_matrix("table.csv"), table)


def test_advice_is_given_as_flags(table, capsys):
    table.mask(table > 2).to_csv("gaps.csv")
    table.set_axis(range(900, 0, -30)).to_csv("ids.csv", index_label="locus")
    for name, advice in (
        ("gaps", "with --nan-policy omit."),
        ("ids", "--row-labels or --no-row-labels."),
    ):
        assert main(["detect", f"{name}.csv"]) == 1
        assert capsys.readouterr().err.endswith(advice + "\n")


def test_import_and_help_load_nothing_heavy():
    code = """
import runpy, sys
try:
    runpy.run_module("gpu_scan", run_name="__main__")
except SystemExit:
    heavy = {"numba", "pandas", "matplotlib", "cupy", "scipy", "distributed"}
    print(heavy & set(sys.modules))
"""
    out = python(code, "--help", check=True).stdout
    assert "usage: gpu-scan" in out
    assert out.endswith("set()\n")


def test_later_processes_and_new_kinds_of_input_compile_nothing_and_load_only_what_they_run():
    code = """
import numpy as np, gpu_scan as gs
from gpu_scan.backends.cpu import climbs, curveball, draws, layout
X = np.random.default_rng(0).normal(size=(9, 7))
for Y in (X, X.T, X[:1], X[:, :1], X > 0, X.astype("f2")):
    gs.detect(Y, backend="numba", alternative="two-sided", permute="columns", rng=2**64 - 1)
    gs.scan(np.stack([Y, Y]), "all", backend="numba")
gs.calibrate((5, 5), null="poisson", n_resamples=9, backend="numba", batch=1)
kernels = climbs.search, draws.shuffle, draws.sample, draws.flip, curveball.walk, layout.rotations
print([len(kernel.signatures) for kernel in kernels])
"""
    run = python(code, check=True)
    assert run.stdout == "[1, 1, 1, 0, 0, 0]\n"
    assert "compiling" not in run.stderr
