"""Each public name explains itself, with an example that runs."""

import doctest
import shutil
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import estimators
import mc
import paths

NAMES = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (mc, paths, estimators)
    for name in package.__all__
}
SCOPE = {"mc": mc, "paths": paths, "estimators": estimators, "np": np, "pd": pd}
SCOPE |= {"NamedTuple": NamedTuple, "date": date, "datetime": datetime, "__name__": "example"}


@pytest.mark.parametrize("name", NAMES)
def test_its_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, SCOPE, name, None, 0)
    assert any(example.want for example in test.examples)
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0
