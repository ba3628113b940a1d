"""Print pip requirements that hold every dependency at its lower bound, for `make oldest`.

torch stays at the version of constraints.txt, since each other one is a download of gigabytes.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def pins() -> dict[str, str]:
    """The version of each package that users install, with any extra."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for name, each in project["optional-dependencies"].items() if name != "dev"]
    bounds = {}
    for requirement in sum(extras, project["dependencies"]):
        found = re.match(r"([\w.-]+(?:\[.*\])?)>=([\w.]+)", requirement)
        if not found:
            raise ValueError(f"{requirement!r} in pyproject.toml has no lower bound.")
        bounds[found[1]] = found[2]
    (bounds["torch"],) = re.findall(r"^torch==(\S+)", (ROOT / "constraints.txt").read_text(), re.M)
    return bounds


if __name__ == "__main__":
    for name, version in pins().items():
        print(f"{name}=={version}")
