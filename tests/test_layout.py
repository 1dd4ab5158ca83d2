"""The package's shape: its public names, and its one-way flow."""

import ast
from graphlib import TopologicalSorter

import gpu_scan as gs
from tests.helpers import ROOT

FLOW = [
    "_version",
    "_common",
    "_console",
    "inputs",
    "search",
    "nulls",
    "backends",
    "stats",
    "running",
    "results",
    "api",
    "files",
    "cli",
]


def imports():
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in (ROOT / "gpu_scan").rglob("*.py")
    }
    return {
        module: {
            name
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if name in paths
        }
        for module, path in paths.items()
        if not module.split(".")[1].startswith("__")
    }


def test_imports_follow_the_flow_and_form_no_cycle():
    graph = imports()
    TopologicalSorter(graph).prepare()
    edges = {(a.split(".")[1], b.split(".")[1]) for a, used in graph.items() for b in used}
    assert all(FLOW.index(user) >= FLOW.index(used) for user, used in edges)
    assert ("stats", "backends") not in edges
    assert ("api", "stats") in edges


def test_every_public_name_is_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert all(hasattr(gs, name) and f"`{name}" in page for name in gs.__all__)
