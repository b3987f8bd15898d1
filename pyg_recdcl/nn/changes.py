from dataclasses import dataclass

from torch import Tensor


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
