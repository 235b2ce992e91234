import re
import shlex
import shutil

import pytest
from click.testing import CliRunner
from helpers import ROOT

from mc.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}
# Those of the back ends need a GPU or a cluster.
COMMANDS = {
    page.stem: lines
    for page in PAGES
    if page.stem != "backends" and (lines := re.findall("^wma-mc (.*)", page.read_text(), re.M))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_manuals_examples_print_finite_numbers(name, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(EXAMPLES[name], {"__name__": "example"})
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert not re.search("nan|inf", printed)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manuals_commands_succeed(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    for line in COMMANDS[name]:
        command, _, file = line.partition("#")[0].partition(">")
        done = CliRunner().invoke(main, shlex.split(command))
        assert (done.exit_code, bool(done.stdout)) == (0, True), line
        if file:
            (tmp_path / file.strip()).write_text(done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.is_file()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


def test_the_architecture_page_names_real_files_and_functions():
    page = (ROOT / "docs" / "architecture.md").read_text()
    places = re.findall(r"`((?:mc|paths|estimators|tests)/[\w/.]*)`(?:, `(\w+)`)?", page)
    assert len(places) > 30
    for file, function in places:
        assert (ROOT / file).exists()
        assert not function or f"def {function}(" in (ROOT / file).read_text()


def test_the_manuals_own_model_gives_what_it_says(capsys):
    exec(EXAMPLES["models-0"], {"__name__": "example"})
    assert float(capsys.readouterr().out) == pytest.approx(10.4506, abs=0.025)
