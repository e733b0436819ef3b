"""Print the lowest version that pyproject.toml allows of each package that users install."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
optional = project["optional-dependencies"]
extras = [needs for name, needs in optional.items() if name not in ("dev", "docs")]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        floor = re.fullmatch(r"([\w.\[\],-]+)>=([\w.]+)(,[<!][^;]+)?", requirement.replace(" ", ""))
        if floor is None:
            sys.exit(f"pyproject.toml: write {requirement!r} with a floor, as in name>=1.2")
        print(f"{floor[1]}=={floor[2]}")
