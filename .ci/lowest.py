"""Print a pin for each lower bound of pyproject.toml that can be tried without a GPU."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["plot"], *extras["dask"]):
    print(requirement.replace(">=", "=="))
