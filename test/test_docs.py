"""The docs' examples run, and their links lead somewhere."""

import ast
import inspect
import re
import runpy
import shlex
from itertools import takewhile
from pathlib import Path

import pytest
from helpers import ROOT, code_blocks

import crisp_ik
from crisp_ik.cli.main import make_parser
from crisp_ik.measurements.kind import joint_rows

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def commands(page, language):
    text = "".join(code_blocks(page, language)).replace("\\\n", "")
    for name, value in re.findall(r'^(\w+)="(.*)"$', text, re.MULTILINE):
        text = text.replace(f"${name}", value)
    lines = text.splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("crisp-ik ")]


@pytest.mark.parametrize("page", ["instruments.md", "command-line.md", "measurements.md"])
def test_shell_examples_run(page, cli):
    for words in commands(ROOT / "docs" / page, "sh"):
        cli(*words)
    assert list(Path().glob("*.csv"))


def test_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(code_blocks(ROOT / "docs" / "python.md", "python")), names)
    assert names["motion"].ok


@pytest.mark.parametrize(
    "path",
    sorted(set(ROOT.glob("examples/*.py")) - set(ROOT.glob("examples/*ros*"))),
    ids=lambda path: path.stem,
)
def test_example_programs_run(path, tmp_path, monkeypatch, capsys):
    if "calibrate" in path.name:
        pytest.importorskip("cv2")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", ["README.md", "docs/moving-targets.md"])
def test_short_python_examples_run(page):
    names = {}
    exec("".join(code_blocks(ROOT / page, "python")), names)
    assert names["ik"].joint_names[0] == "panda_joint1"


def test_the_new_kind_of_the_contributing_page_trains(panda):
    names = {"__name__": __name__}
    exec("".join(code_blocks(ROOT / "docs" / "contributing.md", "python")), names)
    joints = panda.random_joints(80)
    heights = panda.biased(0.01).forward(joints)[:, 2] + 0.3
    rows = names["Heights"](*joint_rows(panda, joints, 80, "heights", False), heights)
    figures = crisp_ik.train_setups(panda, [rows]).summary.held_out
    assert figures["model_mean_mm"] < 0.1 * figures["urdf_mean_mm"]


def test_a_program_written_for_an_earlier_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "test" / "fixtures" / "program_v1.txt"))["motion"].ok


def test_examples_that_need_your_files_have_valid_options():
    examples = [words for page in PAGES for words in commands(page, "bash")]
    assert examples
    for words in examples:
        make_parser().parse_args(takewhile(lambda word: word not in ("--ros-args", "&"), words))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_example_is_listed():
    listed = re.findall(r"`(examples/\w+\.py)`", (ROOT / "docs" / "examples.md").read_text())
    assert [ROOT / name for name in listed] == sorted(ROOT.glob("examples/*.py"))


def test_the_messages_in_the_troubleshooting_page_are_real():
    source = "\n".join(
        node.value
        for path in (ROOT / "crisp_ik").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quoted = re.findall(r'"([^"]+)"', (ROOT / "docs" / "troubleshooting.md").read_text())
    assert len(quoted) > 20
    assert [words for words in quoted if words not in source] == []


def test_a_camera_that_circles_the_board_at_one_distance_is_recognised():
    names = runpy.run_path(str(ROOT / "examples" / "09_wrist_camera.py"))
    found = names["model"].links["camera"][:3, 3]
    assert found == pytest.approx(names["camera_in_tip"], abs=0.003)


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text()
    assert sorted(re.findall(r"^::: crisp_ik\.(\w+)", page, re.MULTILINE)) == sorted(
        crisp_ik.__all__
    )


def public_functions():
    for name in crisp_ik.__all__:
        thing = getattr(crisp_ik, name)
        if not inspect.isclass(thing):
            yield name, thing
            continue
        # A kind of measurement only fills in what the base class documents.
        hooks = dir(crisp_ik.Measurements) if issubclass(thing, crisp_ik.Measurements) else []
        for member, function in inspect.getmembers(thing, inspect.isroutine):
            ours = (getattr(function, "__module__", None) or "").startswith("crisp_ik")
            if ours and callable(function) and member[0] != "_" and member not in hooks:
                yield f"{name}.{member}", function


def test_public_functions_document_each_argument():
    undocumented = [
        f"{name}({argument})"
        for name, function in public_functions()
        for argument in inspect.signature(function).parameters
        if argument != "self" and f"{argument}:" not in (inspect.getdoc(function) or "")
    ]
    assert undocumented == []
