"""The project's shape: its public names, and its one-way flow."""

import ast
import inspect
import re
import typing
from graphlib import TopologicalSorter

import gpu_scan as gs
from gpu_scan.cli.flags import EVERY_FLAG
from gpu_scan.inputs.options import Arguments
from tests.support.helpers import ROOT

# A module belongs to the longest of these that it starts with, and imports from none below that.
FLOW = [
    *(f"gpu_scan.{name}" for name in ("_version", "_types", "_common", "_console")),
    *(f"gpu_scan.{name}" for name in ("inputs", "search", "nulls", "backends")),
    *("gpu_scan.stats", "gpu_scan.guard", "gpu_scan.running", "gpu_scan.engine"),
    *(f"gpu_scan.files.{name}" for name in ("read_options", "limits", "text", "tables", "formats")),
    "gpu_scan.files",
    *(f"gpu_scan.results{name}" for name in ("", ".storage", ".plots", ".result")),
    *("gpu_scan.results.several", "gpu_scan.results.load", "gpu_scan.procedures"),
    *("gpu_scan.api", "gpu_scan.cli", "gpu_scan"),
    *("tests.support", "tests", "benchmarks", "benchmarks.simulations", "benchmarks.speed"),
]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for folder in ("gpu_scan", "tests", "benchmarks")
    for path in (ROOT / folder).rglob("*.py")
}


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in TREES else node.module


IMPORTS = {module: set(imported_by(tree)) & TREES.keys() for module, tree in TREES.items()}


def room(module):
    return max((name for name in FLOW if f"{module}.".startswith(f"{name}.")), key=len)


def test_imports_follow_the_flow_and_form_no_cycle():
    TopologicalSorter(IMPORTS).prepare()
    edges = {(room(user), room(used)) for user in IMPORTS for used in IMPORTS[user]}
    assert not [edge for edge in edges if FLOW.index(edge[0]) < FLOW.index(edge[1])]
    assert set(map(room, IMPORTS)) == set(FLOW)
    for user, used in (
        ("gpu_scan.stats", "gpu_scan.backends"),
        ("gpu_scan.guard", "gpu_scan.backends"),
        ("benchmarks.speed", "benchmarks.simulations"),
    ):
        assert (user, used) not in edges


def test_tests_mirror_the_package_and_share_only_their_support():
    def folders(path):
        return {p.parent.name for p in path.glob("*/__init__.py")}

    assert folders(ROOT / "tests") == folders(ROOT / "gpu_scan") | {"project", "release", "support"}
    assert not [used for uses in IMPORTS.values() for used in uses if ".test_" in used]


def test_no_module_uses_the_private_names_of_another():
    # Python's, Numba's and Dask's own.
    foreign = {"_replace", "_fields", "_asdict", "_getframe", "_cache", "_meta"}
    for module, tree in TREES.items():
        if not module.startswith("gpu_scan"):
            continue
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        used = {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls")
        }
        used |= {node.name for node in nodes if isinstance(node, ast.alias)}
        used |= {node.arg for node in nodes if isinstance(node, ast.keyword) and node.arg}
        private = {name for name in used if name[0] == "_" and name[1] != "_"}
        assert private <= own | foreign, module


ASKS_THE_KIND_OF_TEST = re.compile(
    r"""isinstance\([\w.:= ()]*(null|method)|\.listed\b|\.automatic\b
    |\.calibration\b|\.grouped\b|\.refits\b|\.is_fast\b|\bif\ (not\ )?units\b|\bunits\ else
    |(options|details|result\))\.(controls|subjects)\b|\b(purpose|procedure|argument)\ (==|!=|in)
    |permute"?\]?\)?(\ (==|!=|in|not\ in)\ |\.startswith)|\._is_small\b|\.is_a_small_study\b""",
    re.VERBOSE,
)


def test_few_lines_ask_which_kind_of_test_is_running():
    """A null, a method or a procedure should answer for itself."""
    asking = [
        line
        for path in (ROOT / "gpu_scan").rglob("*.py")
        for line in path.read_text(encoding="utf-8").splitlines()
        if ASKS_THE_KIND_OF_TEST.search(line) and not line.lstrip().startswith("from ")
    ]
    assert len(asking) <= 68


def test_public_arguments_have_types():
    public = [getattr(gs, name) for name in gs.__all__]
    methods = [getattr(c, n) for c in public if inspect.isclass(c) for n in vars(c) if n[0] != "_"]
    untyped = [
        f"{function.__name__}({name})"
        for function in filter(inspect.isroutine, public + methods)
        for name, hint in typing.get_type_hints(function).items()
        if hint is typing.Any
    ]
    assert not untyped


def test_every_argument_of_detect_is_typed_for_find_blocks_and_has_a_flag():
    hints = typing.get_type_hints(gs.detect)
    for name in "X", "calibration", "recalibrate", "return":
        del hints[name]
    assert hints == typing.get_type_hints(Arguments)
    assert hints.keys() - set(EVERY_FLAG) == {"client", "drop_columns"}


def test_every_public_name_is_in_the_api_page():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    listed = [line.strip() for line in page.splitlines() if line.strip().isidentifier()]
    assert sorted([*listed, "__version__"]) == sorted(gs.__all__)
