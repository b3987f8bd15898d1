"""The last release of this project, as a contender."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASED = '9ad439d'  # Version 0.3.


def check_out(commit: str, folder: Path) -> Path:
    command = ['git', 'archive', commit, 'pyg_recdcl', 'benchmarks']
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter='data')
    return folder
