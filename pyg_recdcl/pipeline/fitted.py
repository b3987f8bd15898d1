from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from pyg_recdcl._pairs import TEST
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.columns.names import names_a_session
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.settings import Settings

# For each simple list, its past recall at each of its half-lives.
Standings: TypeAlias = dict[str, list[float]]


@dataclass(frozen=True)
class UpdateState:
    """What the next update must know of those before it.

    Attributes:
        unsolved_events: How many events have come since all rows were last solved.
        unsolved_items: How many items have come since then.
        untrained_users: How many users have come since the last gradient step. They
            have the last rows.
        untrained_items: The same for items.
        standings: How the simple lists have done in the checks so far.
    """

    unsolved_events: int = 0
    unsolved_items: int = 0
    untrained_users: int = 0
    untrained_items: int = 0
    standings: Standings = field(default_factory=dict)

    def trained_rows(self, shape: tuple[int, int]) -> tuple[int, int] | None:
        """How many of so many users and items are trained, unless all of them are."""
        trained = shape[0] - self.untrained_users, shape[1] - self.untrained_items
        return None if trained == shape else trained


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
        update_state: What earlier updates have left for the next one.
    """

    model: RankingModel
    settings: Settings
    given: dict[str, Any]
    data: InteractionData
    report: Report
    history: list[dict[str, float]]
    evaluated: RankingModel | None = None
    schema: Schema = field(default_factory=Schema, kw_only=True)
    update_state: UpdateState = field(default_factory=UpdateState, kw_only=True)

    @property
    def served_data(self) -> InteractionData:
        """The data whose training part is what ``model`` has learned."""
        knows_all = self.data.clock is not Clock.NONE or self.evaluated is not None
        if not knows_all:
            return self.data
        return replace(self.data.train_on(TEST), tables_at=None)

    @property
    def predicts_next_items(self) -> bool:
        """Whether its task is what comes next in a session or a sequence."""
        clock, user_column = self.data.clock, self.schema.columns.get('user', '')
        has_sessions = 'stranger_queries' in self.report or names_a_session(user_column)
        return clock.is_per_user or (clock is Clock.TIME and has_sessions)

    @property
    def evaluated_data(self) -> InteractionData:
        return self.data if self.evaluated is None else self.data.as_of_last_cut()
