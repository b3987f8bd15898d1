import ast
import doctest
import graphlib
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyg_recdcl
from pyg_recdcl.settings import BUILT_IN_MODELS, ModelSettings

LAYERS = [
    'io',
    'data',
    'events',
    'datasets',
    'loader',
    'ops',
    'distributed',
    'tuning',
    'nn',
    'models',
    'evaluation',
    'training',
    'pipeline',
    'serving',
    'experiments',
    'reporting',
    'cli',
]
PACKAGE = Path(pyg_recdcl.__file__).parent


def imports(layer):
    for path in (PACKAGE / layer).rglob('*.py'):
        for node in ast.walk(ast.parse(path.read_text(encoding='utf-8'))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f'{node.module}.{alias.name}' for alias in node.names)


@pytest.mark.parametrize('layer', LAYERS[:-1])
def test_a_layer_imports_only_from_those_above(layer):
    below = {*LAYERS[LAYERS.index(layer) + 1 :], *pyg_recdcl.__all__}
    own = [name for name in imports(layer) if name.startswith('pyg_recdcl.')]
    # to_graph reads an item table, and only then imports what that takes.
    allowed = ['pyg_recdcl.events.features.items.ItemFeatures'] * (layer == 'data')
    assert [name for name in own if name.split('.')[1] in below] == allowed


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob('*/__init__.py')} == set(LAYERS)


def test_no_modules_import_each_other():
    def name_of(path):
        return '.'.join(path.relative_to(PACKAGE.parent).with_suffix('').parts)

    files = {name_of(path): path for path in PACKAGE.rglob('[a-z]*.py')}
    graph = {
        name: {
            node.module
            for node in ast.walk(ast.parse(path.read_text(encoding='utf-8')))
            if isinstance(node, ast.ImportFrom) and node.module in files
        }
        for name, path in files.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)


def test_the_shared_layers_name_no_model_and_none_of_its_settings():
    words = {*BUILT_IN_MODELS, *ModelSettings.names()} - {'embedding_dim', 'num_layers'}
    for layer in ('tuning', 'evaluation', 'training', 'pipeline', 'serving'):
        for path in (PACKAGE / layer).rglob('*.py'):
            if path.name == 'upgrade.py':  # It must know what was stored.
                continue
            nodes = list(ast.walk(ast.parse(path.read_text(encoding='utf-8'))))
            found = {node.value for node in nodes if isinstance(node, ast.Constant)}
            found |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            assert found & (words - {'pop'}) == set(), path


def test_io_knows_nothing_of_torch():
    assert [name for name in imports('io') if name.startswith('torch')] == []


def test_help_imports_nothing_heavy():
    command = [
        sys.executable,
        '-X',
        'importtime',
        '-m',
        'pyg_recdcl',
        'train',
        '--help',
    ]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rsplit('|', 1)[-1].strip() for line in result.stderr.splitlines()}
    assert 'typer' in loaded
    assert not loaded & {'torch', 'pandas', 'numpy', 'sklearn'}


def test_the_examples_in_docstrings_run():
    found = pkgutil.walk_packages(pyg_recdcl.__path__, 'pyg_recdcl.')
    names = [module.name for module in found if not module.name.endswith('__main__')]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0
