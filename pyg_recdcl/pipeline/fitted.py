from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pyg_recdcl._pairs import TEST
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.settings import Settings

_GAINS = ('users', 'items', 'interactions', 'events', 'corrected', 'deferred', 'epochs')


@dataclass(frozen=True, eq=False)
class Fitted:
    """A trained model with its data, its settings and its report.

    Attributes:
        model: The model, with its best weights.
        settings: All settings, with what the preset and the search filled in.
        given: The settings that the user gave.
        data: The interactions, in their parts.
        report: The data, the scores and the course of training.
        history: A record for each epoch.
        evaluated: The model that was tested, where ``model`` has since learned what
            was held out. It is not saved.
        schema: How the log was read, and how updates must be.
    """

    model: RankingModel
    settings: Settings
    given: dict[str, Any]
    data: InteractionData
    report: Report
    history: list[dict[str, float]]
    evaluated: RankingModel | None = None
    schema: Schema = field(default_factory=Schema, kw_only=True)

    @property
    def served_data(self) -> InteractionData:
        """The data whose training part is what ``model`` has learned."""
        knows_all = self.data.is_chronological or self.evaluated is not None
        if not knows_all:
            return self.data
        return replace(self.data.train_on(TEST), tables_at=None)

    @property
    def evaluated_data(self) -> InteractionData:
        return self.data if self.evaluated is None else self.data.as_of_last_cut()

    def has_news_over(self, earlier: 'Fitted') -> bool:
        """Whether the update that made this model of ``earlier`` brought anything."""
        change: Mapping[str, Any] = self.report['updates'][-1]
        if any(change.get(name) for name in _GAINS):
            return True
        old, new = earlier.data.features, self.data.features
        if old is None or new is None or old is new:
            return old is not new
        (old_tensors, old_info), (tensors, info) = old.to_stored(), new.to_stored()
        return (
            info != old_info
            or tensors.keys() != old_tensors.keys()
            or not all(
                value.equal(old_tensors[name]) for name, value in tensors.items()
            )
        )
