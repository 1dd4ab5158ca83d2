"""The examples in the README and docs/, and the notebooks, all run."""

import re
import shlex

import nbformat
import pytest
from nbclient import NotebookClient

import gpu_scan as gs
from gpu_scan.cli.main import build_parser, main
from tests.support.helpers import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / f"{name}.md" for name in ("README", "CHANGELOG", "CONTRIBUTING")]
PAGES += sorted(DOCS.rglob("*.md"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
EXAMPLE = re.compile(r"(<!-- not run: .*? -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for not_run, language, code in EXAMPLE.findall(text):
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if not not_run:
                exec(compiled, names)
        for line in re.findall(r"^gpu-scan (.*)", code, re.MULTILINE):
            arguments = shlex.split(line, comments=True)
            build_parser().parse_args(arguments)
            assert not_run or main(arguments) == 0
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_every_flag_is_on_the_command_line_page(capsys):
    page = (DOCS / "reference" / "cli.md").read_text(encoding="utf-8")
    with pytest.raises(SystemExit):
        main(["--help"])
    commands = re.findall(r"^ {4}([a-z]+)\b", capsys.readouterr().out, re.MULTILINE)
    assert {"detect", "episodes", "doctor"} < set(commands)
    for command in commands:
        with pytest.raises(SystemExit):
            main([command, "--help"])
        flags = set(re.findall(r"--[a-z-]+[a-z]\b", capsys.readouterr().out))
        assert not [flag for flag in flags if f"`{flag}" not in page]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_was_saved_with_its_pictures(path, tmp_path, monkeypatch):
    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    saved = pictures()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == saved > 0


def test_the_notebooks_stand_once_and_are_all_on_the_site():
    index = (DOCS / "index.md").read_text(encoding="utf-8")
    on_the_site = re.findall(r"^\.\./notebooks/(.*)", index, re.MULTILINE)
    assert sorted(on_the_site) == [path.stem for path in NOTEBOOKS]
    assert not list(DOCS.rglob("*.ipynb"))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {gs.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
