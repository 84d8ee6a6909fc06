"""Runs docs/tutorial.md at full size, as it is written, and replaces its pictures: `python docs/draw_tutorial.py`."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PICTURES = {
    "runs/first/learning_curve.png": "tutorial_learning_curve.png",
    "runs/compare/report_scores.png": "tutorial_scores.png",
    "day.png": "tutorial_day.png",
}
INTERPRETERS = {"sh": ["sh", "-e", "-c"], "python": [sys.executable, "-c"]}


def main() -> None:
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    # The page's `tdlab` is the one that is installed beside this interpreter.
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
            if code.startswith("# "):
                file = Path(folder, code.splitlines()[0].removeprefix("# "))
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(code, encoding="utf-8")
            else:
                command = [*INTERPRETERS[language], code]
                subprocess.run(command, cwd=folder, env=os.environ | {"PATH": search_path}, check=True)
        for source, name in PICTURES.items():
            shutil.copyfile(Path(folder, source), DOCS / name)


if __name__ == "__main__":
    main()
