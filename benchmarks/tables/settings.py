"""The settings, from their declarations."""

from functools import partial

from benchmarks.tables.cells import Rows
from pyg_recdcl._options import Options
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.settings import ModelSettings, RunSettings, TrainSettings


def _options(group: type[Options]) -> Rows:
    yield ['Name', 'Default', 'Meaning']
    for field in group.options():
        default = '' if field.default is None else f'`{field.default}`'
        yield [f'`{field.name}`', default, field.metadata['help'].replace('|', r'\|')]


TABLES = {
    'run-settings': partial(_options, RunSettings),
    'reading-settings': partial(_options, ReadOptions),
    'training-settings': partial(_options, TrainSettings),
    'model-settings': partial(_options, ModelSettings),
}
