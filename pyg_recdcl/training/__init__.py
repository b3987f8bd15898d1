"""The training loop and its checkpoints."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports

if TYPE_CHECKING:
    from pyg_recdcl.distributed.group import across_processes
    from pyg_recdcl.ops.threads import using_threads
    from pyg_recdcl.training.callbacks import Callback
    from pyg_recdcl.training.tensorboard import TensorBoard
    from pyg_recdcl.training.trainer import Trainer

__all__ = ['Callback', 'TensorBoard', 'Trainer', 'across_processes', 'using_threads']

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        'across_processes': 'pyg_recdcl.distributed.group',
        'using_threads': 'pyg_recdcl.ops.threads',
    },
    callbacks=['Callback'],
    tensorboard=['TensorBoard'],
    trainer=['Trainer'],
)
