from dataclasses import dataclass
from typing import Self

from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.users import UserFeatures


@dataclass(frozen=True)
class SideTables:
    """What describes the items and the users at some moment."""

    features: ItemFeatures | None
    user_features: UserFeatures | None

    def __call__(self, moment: float) -> Self:
        """A fitted model keeps only the tables of its last cut, in place of all."""
        return self
