"""Print the lowest version that pyproject.toml allows of each package that users install, as pip constraints."""

import re
import sys
import tomllib
from pathlib import Path

FOR_DEVELOPERS = ("bench", "dev", "docs", "test")


def lowest_versions(project: dict) -> dict[str, str]:
    extras = [each for name, each in project["optional-dependencies"].items() if name not in FOR_DEVELOPERS]
    requirements = [requirement for group in (project["dependencies"], *extras) for requirement in group]
    return dict(found.groups() for each in requirements if (found := re.match(r"([\w-]+)>=([\d.]+)", each)))


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    sys.stdout.writelines(f"{name}=={version}\n" for name, version in lowest_versions(project).items())
