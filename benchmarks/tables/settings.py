"""The settings and the thresholds of size, from their declarations."""

import ast
import inspect
from functools import partial
from itertools import pairwise

from benchmarks.tables.cells import Rows
from pyg_recdcl._options import Options
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.models import sizing
from pyg_recdcl.settings import ModelSettings, RunSettings, TrainSettings


def _options(group: type[Options]) -> Rows:
    yield ['Name', 'Default', 'Meaning']
    for field in group.options():
        default = '' if field.default is None else f'`{field.default}`'
        yield [f'`{field.name}`', default, field.metadata['help'].replace('|', r'\|')]


def _thresholds() -> Rows:
    yield ['Name', 'Value', 'Meaning']
    for node, below in pairwise(ast.parse(inspect.getsource(sizing)).body):
        if isinstance(node, ast.Assign):
            meaning = ast.literal_eval(below.value).replace('\n', ' ')
            yield [f'`{node.targets[0].id}`', f'{node.value.value:,}', meaning]


TABLES = {
    'thresholds': _thresholds,
    'run-settings': partial(_options, RunSettings),
    'reading-settings': partial(_options, ReadOptions),
    'training-settings': partial(_options, TrainSettings),
    'model-settings': partial(_options, ModelSettings),
}
