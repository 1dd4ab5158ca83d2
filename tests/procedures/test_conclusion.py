"""One function builds every result."""

import ast

from tests.support.helpers import ROOT


def test_no_other_place_builds_a_result_or_reads_its_locals():
    called = [
        (node.func.id, path.name)
        for path in (ROOT / "gpu_scan").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Result", "locals")
    ]
    assert called == [("Result", "conclusion.py")]
