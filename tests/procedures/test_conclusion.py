"""One function builds every result."""

import ast

import gpu_scan as gs
from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.engine.test import open_test
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.results.data import Details
from gpu_scan.stats.block import FoundBlock
from tests.support.helpers import ROOT
from tests.support.matrices import planted


def test_a_result_can_be_built_with_no_null_sample(searched, tmp_path):
    X = planted((30, 20), (6, 5), 4)
    procedure = procedure_for(X, with_defaults({"rng": 0}))
    with open_test(procedure.matrix, procedure.settings, procedure.request.resources) as test:
        _, summit = procedure.first_look(test)
    result = procedure.report(Outcome(test, None), FoundBlock(summit, 4.0, 9.0), Details())
    assert not searched and (result.pvalue, result.n_resamples) == (1, 0)
    assert result.block.shape == (6, 5) and result.pvalue_interval() == (0, 1)
    assert result.statistics.tolist() == gs.scan(X, rng=0).statistics.tolist()
    result.save(tmp_path / "r.json")
    loaded = gs.load_result(tmp_path / "r.json")
    assert str(loaded) == str(result) and str(result).startswith("Inconclusive")
    assert loaded.plot(X).axes[0].images[0].get_array().shape == X.shape


def test_no_other_place_builds_a_result_or_reads_its_locals():
    called = [
        (node.func.id, path.name)
        for path in (ROOT / "gpu_scan").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Result", "locals")
    ]
    assert called == [("Result", "conclusion.py")]
