"""A commit from git history, in an environment of its own under build/."""

import io
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def installed(commit):
    """The folder of its programs. It gets the versions that it pinned, and all extras of its client."""
    folder = ROOT / "build" / "releases" / commit
    if (folder / "installed").exists():
        return folder / "venv" / "bin"
    archive = subprocess.run(["git", "archive", "--format=zip", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"check-release needs the commit {commit}: in a shallow clone, run git fetch --unshallow")
    shutil.rmtree(folder, ignore_errors=True)
    with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "source")
    client = tomllib.loads((folder / "source/clients/python/pyproject.toml").read_text())
    extras = ",".join(client["project"]["optional-dependencies"])
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip = [folder / "venv/bin/python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    wanted = ["--constraint", "constraints.txt", ".", f"./clients/python[{extras}]"]
    subprocess.run([*pip, *wanted], cwd=folder / "source", check=True)
    (folder / "installed").touch()
    return folder / "venv" / "bin"
