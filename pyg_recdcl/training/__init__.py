"""The trainer, its settings and presets, and checkpoints."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports

if TYPE_CHECKING:
    from pyg_recdcl.training.callbacks import Callback
    from pyg_recdcl.training.distributed import across_processes
    from pyg_recdcl.training.trainer import Trainer

__all__ = ['Callback', 'Trainer', 'across_processes']

__getattr__, __dir__ = lazy_exports(
    __name__,
    callbacks=['Callback'],
    distributed=['across_processes'],
    trainer=['Trainer'],
)
