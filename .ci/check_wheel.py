"""Build the wheel, install it outside the checkout, and train with it from an empty folder.

The new environment borrows the dependencies of the one that runs this, but can't see the checkout.
"""

import json
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path


def run(*command: str | Path, cwd: Path) -> str:
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def check(scratch: Path) -> None:
    run(sys.executable, "-m", "build", "--outdir", scratch, cwd=Path(__file__).parents[1])
    (wheel,) = scratch.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert tops == {"dqn", "tabular", "tdlab"}, f"The wheel installs {tops}."

    venv.create(scratch / "venv")
    python, elsewhere = scratch / "venv/bin/python", scratch / "elsewhere"
    elsewhere.mkdir()
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel, cwd=elsewhere)
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=elsewhere))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert Path(run(python, "-c", "import tdlab; print(tdlab.__file__)", cwd=elsewhere)).is_relative_to(packages)

    print(run(python.with_name("tdlab"), "train", "agent=dqn", "env=cartpole", cwd=elsewhere))
    (result,) = (json.loads(path.read_text()) for path in elsewhere.glob("runs/*/result.json"))
    assert result["engine"] == "fused", result
    assert result["eval_return"] >= 475, result


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder).resolve())
