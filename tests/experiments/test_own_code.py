import runpy
from pathlib import Path

import pytest

from pyg_recdcl import register_model
from pyg_recdcl.experiments import compare
from pyg_recdcl.models import registry

SOURCE = """
import torch.nn.functional as F
from pyg_recdcl.nn.models import EmbeddingModel

SIGN = 1

def pull(user, item):
    return -SIGN * F.cosine_similarity(user, item).mean()

class Mine(EmbeddingModel):
    def __init__(self, num_users, num_items):
        super().__init__(num_users, num_items, 8, num_layers=0)

    def loss_terms(self, graph, pairs):
        return {'loss': 1 * pull(*self.encoder.embed(graph, *pairs))}
"""


@pytest.mark.parametrize(
    ('old', 'new', 'is_reused'),
    [
        ('SIGN = 1', '# Only a comment.\n\nSIGN = 1', True),
        ('SIGN = 1', 'SIGN = -1', False),
        ('return -SIGN', 'return SIGN', False),
        ('1 * pull', '-1 * pull', False),
    ],
)
def test_a_run_is_reused_only_for_the_same_code(
    frame, monkeypatch, old, new, is_reused
):
    monkeypatch.setattr(registry, '_registered', {})
    for source in (SOURCE, SOURCE.replace(old, new)):
        Path('mine.py').write_text(source)
        register_model('mine', runpy.run_path('mine.py')['Mine'])
        compare(frame, ['mine'], epochs=1, out='runs', verbose=False)
    assert len(list(Path('runs').rglob('mine-*.json'))) == (1 if is_reused else 2)
