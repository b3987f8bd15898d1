import ast
import doctest
import graphlib
import importlib
import inspect
import json
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pyg_recdcl
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.settings import BUILT_IN_MODELS, ModelSettings
from tests.helpers import python_path

CORE = [
    'data',
    'datasets',
    'loader',
    'ops',
    'distributed',
    'tuning',
    'nn',
    'evaluation',
    'training',
]
RECOMMENDER = [
    'io',
    'events',
    'models',
    'pipeline',
    'store',
    'serving',
    'experiments',
    'reporting',
    'cli',
]
LAYERS = CORE + RECOMMENDER
# What the core may use beside itself.
SHARED = [
    'errors',
    '_atomic',
    '_ids',
    '_imports',
    '_messages',
    '_metrics',
    '_options',
    '_pairs',
]
# The calls that read a file or a table load the reader here, and nowhere else.
BOUNDARY = {'data/convert.py': {'events', 'io'}, 'datasets/reading.py': {'io'}}
PACKAGE = Path(pyg_recdcl.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding='utf-8'))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f'{node.module}.{alias.name}' for alias in node.names)


def parts_of(modules):
    """The folders or files at the top of the package that these modules are in."""
    return {name.split('.')[1] for name in modules if name.startswith('pyg_recdcl.')}


@pytest.mark.parametrize('layer', LAYERS[:-1])
def test_a_layer_imports_only_from_those_above(layer):
    below = {*LAYERS[LAYERS.index(layer) + 1 :], *pyg_recdcl.__all__}
    for path in (PACKAGE / layer).rglob('*.py'):
        allowed = BOUNDARY.get(path.relative_to(PACKAGE).as_posix(), set())
        parts = parts_of(imports(path)) - allowed
        assert not parts & below, path
        assert layer not in CORE or parts <= {*CORE, *SHARED}, path


def test_the_shared_modules_import_no_layer():
    for name in SHARED:
        assert parts_of(imports(PACKAGE / f'{name}.py')) <= set(SHARED), name


@pytest.fixture(scope='module')
def pyg_user():
    """What a new process saw that used the core alone."""
    command = [sys.executable, Path(__file__).with_name('pyg_user.py'), *CORE]
    environment = os.environ | {'PYTHONPATH': python_path()}
    return json.loads(subprocess.check_output(command, env=environment))


def test_the_loss_alone_loads_under_2000_of_our_lines(pyg_user):
    assert 500 < pyg_user['lines for the loss'] < 2000


def test_importing_the_core_changes_nothing_in_the_process(pyg_user):
    assert pyg_user['changed by the imports'] == []


def test_an_unpickled_module_watches_for_wrappers(pyg_user):
    assert pyg_user['hooks after unpickling'] == 1


def test_training_on_a_graph_loads_nothing_of_the_recommender(pyg_user):
    assert pyg_user['epochs'] == [1]
    assert pyg_user['edges of a processed dataset'] == 8
    assert 'pyg_recdcl.datasets.reading' not in pyg_user['modules']
    assert parts_of(pyg_user['modules']) <= {*CORE, *SHARED}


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


def model_classes():
    """Ours, but for the abstract ones, which are the interfaces."""
    found, left = set(), [RankingModel]
    while left:
        found.add(model := left.pop())
        left += model.__subclasses__()
    ours = [model for model in found if model.__module__.startswith('pyg_recdcl.')]
    return {model.__name__ for model in ours if not inspect.isabstract(model)}


@pytest.mark.parametrize(
    'layer', ['tuning', 'evaluation', 'training', 'pipeline', 'serving']
)
def test_the_shared_layers_name_no_model_and_none_of_its_settings(layer):
    words = {*BUILT_IN_MODELS, *ModelSettings.names()}
    words -= {'embedding_dim', 'num_layers', 'pop'}
    for module in ('models.two_stage_spec', 'models.fixed_blend', 'nn.models'):
        importlib.import_module(f'pyg_recdcl.{module}')
    assert {'TwoStageModel', 'FixedBlend', 'RecDCL', 'IALS'} <= model_classes()
    words |= model_classes()
    for path in (PACKAGE / layer).rglob('*.py'):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding='utf-8'))))
        found = {node.value for node in nodes if isinstance(node, ast.Constant)}
        found |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        found |= {node.name for node in nodes if isinstance(node, ast.alias)}
        assert found & words == set(), path


def test_the_pipeline_does_not_ask_for_the_type_of_a_model():
    for path in (PACKAGE / 'pipeline').rglob('*.py'):
        text = path.read_text(encoding='utf-8')
        assert not re.search(r'is(instance|subclass)\(.*Model\b', text), path


def test_a_fit_and_an_update_do_not_import_each_other():
    pipeline = PACKAGE / 'pipeline'
    assert not [name for name in imports(pipeline / 'updating.py') if '.fit.' in name]
    for path in pipeline.glob('fit/*.py'):
        assert not [name for name in imports(path) if '.updating.' in name]


def test_io_knows_nothing_of_torch():
    for path in (PACKAGE / 'io').rglob('*.py'):
        names = list(imports(path))
        assert not any(name.startswith('torch') for name in names), path
        assert not parts_of(names) & set(CORE), path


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
