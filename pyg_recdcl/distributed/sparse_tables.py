"""Has ``DistributedDataParallel`` exchange only the rows that a batch reached.

The wrapper expects a sparse gradient from a ``torch.nn.Embedding`` alone. For any other
table it sets aside a dense copy, and fails when the gradient comes.
"""

from torch import Tensor
from torch.nn import Module
from torch.nn.parallel import DistributedDataParallel

from pyg_recdcl.distributed.sharded import Shardable

# The method that lists the parameters, under its names in torch's releases.
_LISTINGS = ('_build_params_for_reducer', '_build_parameters_for_reducer')


def sparse_tables(module: Module) -> set[Tensor]:
    """The tables of the encoders within ``module`` that have ``sparse`` set."""
    return {
        getattr(part, name)
        for part in module.modules()
        if isinstance(part, Shardable) and getattr(part, 'sparse', False)
        for name in part.tables
    }


def expect_sparse(wrapper: DistributedDataParallel, tables: set[Tensor]) -> None:
    """Corrects the list that a wrapper under construction is about to make."""
    name = next((name for name in _LISTINGS if hasattr(wrapper, name)), None)
    if name is None or not tables:
        return

    def listing() -> tuple[list[Tensor], list[bool]]:
        delattr(wrapper, name)  # This function would keep the wrapper alive.
        parameters, flags = getattr(wrapper, name)()
        return parameters, [flag or p in tables for p, flag in zip(parameters, flags)]

    setattr(wrapper, name, listing)
