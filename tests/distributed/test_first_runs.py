"""Two processes that both find a dataset unprocessed, fifty times over."""

import shutil
import warnings
from pathlib import Path

import torch.distributed as dist

from pyg_recdcl import Recommender
from pyg_recdcl.datasets import Beauty
from pyg_recdcl.training import across_processes
from tests.distributed.test_distributed import torchrun
from tests.helpers import clustered_frame

ROUNDS = 50


def test_first_runs_meet_no_race():
    lists = clustered_frame().groupby('user')['item'].agg(' '.join)
    Path('raw').mkdir()
    Path('raw/Beauty.txt').write_text(
        ''.join(f'{user} {items}\n' for user, items in lists.items())
    )
    for number in range(2 * ROUNDS):
        shutil.copytree('raw', f'root-{number}/beauty/raw')
    result = torchrun(Path.cwd(), __file__)
    assert result.returncode == 0, result.stderr[-3000:]
    assert len(list(Path().glob('root-*/beauty/processed/*'))) == 2 * 2 * ROUNDS


if __name__ == '__main__':
    warnings.simplefilter('ignore')  # These are not the published files.
    with across_processes('cpu'):
        for number in range(ROUNDS):
            Recommender('pop', split='none', verbose=False).fit(
                'beauty', root=f'root-{number}'
            )
            dist.barrier()  # As in a user's own script, where no process goes first.
            assert Beauty(f'root-{ROUNDS + number}')[0]['item'].num_nodes == 40
