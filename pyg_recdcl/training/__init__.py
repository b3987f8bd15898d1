"""The training loop and its checkpoints."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports
from pyg_recdcl.ops.threads import using_threads

if TYPE_CHECKING:
    from pyg_recdcl.distributed.launch import across_processes
    from pyg_recdcl.training.callbacks import Callback
    from pyg_recdcl.training.trainer import Trainer

__all__ = ['Callback', 'Trainer', 'across_processes', 'using_threads']

__getattr__, __dir__ = lazy_exports(
    __name__,
    {'across_processes': 'pyg_recdcl.distributed.launch'},
    callbacks=['Callback'],
    trainer=['Trainer'],
)
