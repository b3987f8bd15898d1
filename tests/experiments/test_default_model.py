"""Which model an experiment takes where none is named."""

import json
from pathlib import Path

import pytest

from pyg_recdcl.experiments import compare, tune

QUICK = {'embedding_dim': 4, 'epochs': 0, 'verbose': False}


@pytest.mark.parametrize(
    ('preset', 'model'), [('fast', 'recdcl-hybrid'), ('paper', 'recdcl')]
)
def test_a_comparison_has_the_model_of_its_preset(frame, preset, model):
    table = compare(frame, preset=preset, regularization=5, **QUICK | {'epochs': 1})
    assert table['model'].tolist() == ['pop', 'ials', model]
    assert table['preset'].iloc[-1] == preset


@pytest.mark.parametrize('is_earlier', [False, True])
def test_the_runs_of_an_earlier_release_go_on_with_recdcl(frame, is_earlier):
    tune(frame, {'regularization': [1]}, model='recdcl', out='out', **QUICK)
    (first,) = Path('out/runs').glob('*.json')
    if is_earlier:
        record = json.loads(first.read_text())
        del record['default']
        first.write_text(json.dumps(record))
    for value in (2, 3):
        tune(frame, {'regularization': [value]}, out='out', **QUICK)
    hybrids = list(Path('out/runs').glob('recdcl-hybrid-*.json'))
    assert len(hybrids) == (0 if is_earlier else 2)
