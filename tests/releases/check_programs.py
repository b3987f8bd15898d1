"""The programs of version 0.3's manual, as that release printed them. A file changes
only by a step from docs/upgrading.md. They take a minute, so pytest does not find them
by itself: pytest tests/releases/check_programs.py
"""

import runpy
from pathlib import Path

import pytest

from tests.shell import run_commands

PROGRAMS = sorted(Path(__file__).with_name('programs').glob('*.py'))
SCRIPTS = sorted(Path(__file__).with_name('programs').glob('*.sh'))


@pytest.mark.filterwarnings('ignore')  # Lightning and the compiler have many.
@pytest.mark.parametrize('program', PROGRAMS, ids=lambda path: path.stem)
def test_a_documented_program_still_runs(program):
    names = runpy.run_path(str(program), run_name='__main__')
    assert [name for name in names if not name.startswith('_')]


@pytest.mark.parametrize('script', SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.filterwarnings('ignore')
def test_documented_commands_still_run(script, recdcl):
    run_commands(script.read_text().splitlines(), recdcl)
