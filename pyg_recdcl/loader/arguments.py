"""Reads the loader's arguments in each of the forms that PyG takes."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from torch_geometric.loader import LinkNeighborLoader
from torch_geometric.sampler import NumNeighbors

Init = TypeVar('Init', bound=Callable[..., None])

_OUR_ORDER = ['data', 'batch_size', 'shuffle']
_PYG_ORDER = list(inspect.signature(LinkNeighborLoader).parameters)[:-1]


def in_either_order(init: Init) -> Init:
    """Lets positional arguments come in the parent's order too, which shows in
    fan-outs in second place. Defaults give way to a sampler."""

    @functools.wraps(init)
    def by_name(self: Any, *args: Any, **kwargs: Any) -> None:
        is_pyg = len(args) > 1 and isinstance(
            args[1], list | tuple | dict | NumNeighbors
        )
        names = _PYG_ORDER if is_pyg else _OUR_ORDER
        if len(args) > len(names):
            raise TypeError(f'Pass the arguments after {names[-1]} by name.')
        given = dict(zip(names, args))
        if kwargs.get('batch_sampler') is not None:
            # Lightning repeats the first call, with its replacements added by name.
            given = {'batch_size': 1, 'shuffle': False} | given | kwargs
            return init(self, **given)
        if kwargs.get('sampler') is not None and 'shuffle' not in given | kwargs:
            given['shuffle'] = False
        return init(self, **given, **kwargs)

    return cast(Init, by_name)
