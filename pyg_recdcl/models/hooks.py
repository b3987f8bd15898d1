"""What the recommender asks of a model beyond :class:`RankingModel`.

Where a default here does not suit a model, it defines a method of the same name:
``update_rows``, ``first_user_row``, ``working_bytes`` or ``take_learned_weights``. One
that its settings cannot rebuild also defines ``with_users``, for forgetting.
"""

from dataclasses import dataclass

from torch import Tensor

from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel, heads_of
from pyg_recdcl.nn.models.calibrated import CalibratedModel


@dataclass(frozen=True)
class Changes:
    """The rows of a graph that an update has touched, each listed once.

    Attributes:
        users: The users with new events.
        items: The items with new events, and all new items.
        described: The items with new features, and all new items.
    """

    users: Tensor
    items: Tensor
    described: Tensor


def update_rows(
    model: RankingModel,
    previous: RankingModel,
    graph: InteractionGraph,
    changes: Changes,
) -> None:
    """Like ``warm_start``, but a model may solve only the rows that have changed."""
    if own := getattr(model, 'update_rows', None):
        return own(previous, graph, changes)
    model.warm_start(previous, graph)


def first_user_row(model: RankingModel, name: str, size: int) -> int:
    """Where the users' rows begin, along an axis of ``size`` rows in the tensor
    ``name`` of the ``state_dict``. Forgetting a user asks this. By default a table has
    the users alone, or the users and then the items."""
    if own := getattr(model, 'first_user_row', None):
        return own(name, size)
    if size not in (model.num_users, model.num_users + model.num_items):
        raise UnsupportedError(
            f"It is not known which rows of {name} are the users'. Give "
            f'{type(model).__name__} the method first_user_row.'
        )
    return 0


def working_bytes(model: RankingModel, num_edges: int, batch_size: int) -> int:
    """Roughly the memory of a step or an evaluation, beyond the weights."""
    own = getattr(model, 'working_bytes', None)
    return own(num_edges, batch_size) if own else 0


def take_learned_weights(model: RankingModel, source: RankingModel) -> None:
    """Takes over what held-out pairs have decided for ``source``."""
    if own := getattr(model, 'take_learned_weights', None):
        return own(source)
    copy_blend_weights(model, source)


def copy_blend_weights(model: RankingModel, source: RankingModel) -> None:
    """Copies those of ``source`` itself and of the models within it."""
    parts = dict(source.named_modules())
    for name, part in model.named_modules():
        if isinstance(part, CalibratedModel) and name in parts:
            part.blend_weights = parts[name].blend_weights


def reads_user_features(model: RankingModel) -> bool:
    """Whether a user's score depends on the graph's ``segments``."""
    return getattr(model, 'reads_user_features', False)


def has_own_encoder(model: RankingModel) -> bool:
    """Whether some part of it reads a graph's ``x_dict`` and ``edge_index_dict``."""
    return any(getattr(part, '_has_own_encoder', False) for part in model.modules())


def can_learn(model: RankingModel) -> bool:
    """Whether a model can take in new events, or must be trained anew for them."""
    return getattr(model, 'can_learn', True)


def serving_state(model: RankingModel) -> dict[str, Tensor]:
    """The ``state_dict`` without what only training needs."""
    state = model.state_dict()
    for path, head in heads_of(model).items():
        for name in head.state_dict():
            del state[f'{path}.{name}']
    return state


def drop_head(model: RankingModel) -> None:
    """Frees what only training needs. The model can then only score."""
    for path in heads_of(model):
        owner, _, name = path.rpartition('.')
        delattr(model.get_submodule(owner), name)
        model._lost_head = True
