from dataclasses import dataclass
from typing import TypedDict

from torch import Tensor

from pyg_recdcl.ops.sparse import SparseRows


@dataclass(frozen=True)
class HeldOut:
    """Validation pairs, for a model to fit its blend on.

    Attributes:
        users: The users to fit on.
        targets: For every user of the graph, the items to predict.
        excluded: For every user of the graph, the items that a ranking leaves out.
    """

    users: Tensor
    targets: SparseRows
    excluded: SparseRows


class SignalReport(TypedDict):
    """``gain`` is what validation loses without a signal, once the rest is refitted."""

    kept: bool
    gain: float
    weights: dict[str, float]
