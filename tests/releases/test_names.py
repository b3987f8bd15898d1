"""The names and flags of version 0.3 are still there, or the upgrade steps say why."""

import importlib
import json
from pathlib import Path

import pytest
import typer

from pyg_recdcl.cli import app

HERE = Path(__file__).parent
NAMES = json.loads((HERE / 'programs/names.json').read_text())
UPGRADING = (HERE.parents[1] / 'docs/upgrading.md').read_text(encoding='utf-8')
STEPS = UPGRADING[: UPGRADING.index('## From 0.2')]


def missing(owner, names):
    if not owner.startswith('recdcl '):
        module = importlib.import_module(owner)
        return [name for name in names if not hasattr(module, name)]
    command = typer.main.get_command(app).commands[owner.split()[1]]
    flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    return [name for name in names if name not in flags]


@pytest.mark.parametrize('owner', NAMES)
def test_nothing_is_gone_without_an_upgrade_step(owner):
    gone = missing(owner, NAMES[owner].split())
    assert [name for name in gone if f'`{name}' not in STEPS] == []
