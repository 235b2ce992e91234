import re

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_manuals_examples_print_finite_numbers(name, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(EXAMPLES[name], {"__name__": "example"})
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert not re.search("nan|inf", printed)
