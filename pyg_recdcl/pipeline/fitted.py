from dataclasses import dataclass
from typing import Any

from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.settings import Settings


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that serving needs, and all that a model folder holds.

    Attributes:
        model: The model, with its best weights.
        settings: All settings, with what the preset and the search filled in.
        given: The settings that the user gave.
        data: The interactions. Only the training part carries messages.
        report: The data, the scores and the course of training.
        history: A record for each epoch.
    """

    model: RankingModel
    settings: Settings
    given: dict[str, Any]
    data: InteractionData
    report: Report
    history: list[dict[str, float]]
