"""Builds the plugin's ZIP and the wheel: python -m lidarchange.scripts.package FOLDER."""

from __future__ import annotations

import configparser
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]

_PLUGIN = (
    "__init__.py metadata.txt LICENSE README.md algorithms/**/*.py core/**/*.py provider/**/*.py "
    "provider/models/*.model3 icons/*.svg i18n/*.qm docs/**/*.md docs/images/*.png"
)
_WHEEL = "__init__.py py.typed pyproject.toml LICENSE README.md core/**/*.py"


def metadata() -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(CHECKOUT / "metadata.txt", encoding="utf-8")
    return dict(parser["general"])


def _files(patterns: str) -> list[Path]:
    found = (path for pattern in patterns.split() for path in CHECKOUT.glob(pattern))
    return sorted(path.relative_to(CHECKOUT) for path in found)


def build_zip(folder: Path) -> Path:
    """The file for "Install from ZIP": one folder, named as the package, with no tests."""
    path = folder / f"lidarchange-{metadata()['version']}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in _files(_PLUGIN):
            archive.write(CHECKOUT / file, Path("lidarchange") / file)
    return path


def build_wheel(folder: Path) -> Path:
    """Built from a copy, since setuptools keeps deleted modules in a build folder it reuses."""
    with tempfile.TemporaryDirectory() as copy:
        for file in _files(_WHEEL):
            Path(copy, file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / file, Path(copy, file))
        command = ["pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation"]
        command += ["--wheel-dir", str(folder), copy]
        subprocess.run([sys.executable, "-m", *command], check=True)
    return next(folder.glob(f"lidarchange-{metadata()['version']}-*.whl"))


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    destination.mkdir(parents=True, exist_ok=True)
    print(build_zip(destination))
    print(build_wheel(destination))
