"""What a model does with held-out periods. There is one recipe for models that have all
their weights once they are trained, and one for blends, which learn theirs there."""

import math
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from pyg_recdcl._messages import logger
from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.period_model import CrossFit, PeriodModel, SignalReport
from pyg_recdcl.models.registry import spec_for
from pyg_recdcl.models.retrieval.examples import Examples, concat_examples
from pyg_recdcl.models.solved.simple_lists import LISTS
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.cuts import Period
from pyg_recdcl.pipeline.fit.baselines import SimpleLists
from pyg_recdcl.pipeline.fit.horizon import Horizon, horizon_for
from pyg_recdcl.pipeline.fit.runs import Run
from pyg_recdcl.pipeline.fitted import Standings
from pyg_recdcl.pipeline.reports import Check, HorizonReport, Report, Scores
from pyg_recdcl.pipeline.status import MODEL, Scoreboard, pooled

Model = TypeVar('Model', bound=RankingModel)

_CATCH_UP_SHARE = 0.25  # Of the first run's length, for each later period.
_USERS_FOR_VECTORS = 1000


class Recipe(Generic[Model]):
    """For a model that takes nothing from a period but its events.

    Args:
        run: The first run of the fit.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def learn_weights(self, model: Model, period: Period | None) -> None:
        """Fits, in place, whatever the validation period decides."""

    def validate(self, model: Model, period: Period) -> Tensor:
        """Returns the top items of the validation period's users."""
        return period.top_items(model)

    def learn_vectors(self, tested: Model) -> None:
        """Fits, in place, the vectors of a model that is no inner product itself."""

    def assess_vectors(
        self, tested: Model, period: Period, top_items: Tensor, report: Report
    ) -> None:
        """Reports their recall, beside that of the model's ``top_items``."""

    def relearn_weights(self, tested: Model, period: Period, scores: Scores) -> Model:
        """Returns ``tested`` with the weights that the test period teaches. ``scores``
        are those that it had there."""
        return tested

    def catch_up_limits(self) -> dict[str, int]:
        """How long to go on training after each cut, if at all. Steps past the best
        epoch overfit, so that epoch sets a limit too."""
        if self._run.settings.preset != 'fast':
            return {}
        return {
            'max_steps': math.ceil(_CATCH_UP_SHARE * self._run.report['steps']),
            'epochs': math.ceil(_CATCH_UP_SHARE * self._run.report['best_epoch']),
        }

    def add_findings(self, report: Report, **models: Model) -> None:
        """Reports what the ``tested`` and the ``served`` model have learned."""

    @property
    def standings(self) -> Standings:
        """How the simple lists have done in short periods. Updates go on from it."""
        return {}


class BlendRecipe(Recipe[PeriodModel]):
    """For a model that learns the weights of its signals from periods.

    Args:
        run: The first run of the fit.
        lists: What a ranker must beat, or else be replaced by.
        horizon: With one, a period is learned from as many short ones.
    """

    def __init__(self, run: Run, lists: SimpleLists, horizon: Horizon | None) -> None:
        super().__init__(run)
        self._lists, self._horizon, self._metric = lists, horizon, run.settings.metric
        self._board = Scoreboard(horizon.data.traits if horizon else ())
        self._has_sessions = horizon is not None and run.cut.queries is not None
        self._examples: Examples | None = None  # Those of the validation period.
        self._gains: dict[str, SignalReport] = {}
        self._checks: dict[int, Check | None] = {}  # Of the horizon's cuts, by part.

    def learn_weights(self, model: PeriodModel, period: Period | None) -> None:
        if period is not None:
            logger.info("Learning the signals' weights from the validation pairs.")
            held_out = period.evaluator.held_out()
            self._examples = model.learn_weights(period.graph, held_out)
        if (horizon := self._horizon) is None:
            return
        examples, _ = self._walk(model, horizon, VALID)
        self._examples = model.fit_weights(examples) or self._examples
        if not (horizon.data.part == TEST).any():
            cross_fit = CrossFit(model, self._examples)
            _, self._checks[VALID] = self._walk(model, horizon, VALID, cross_fit)

    def validate(self, model: PeriodModel, period: Period) -> Tensor:
        """No user's items come from weights that were fitted on that user's targets."""
        if self._examples is not None:
            self._gains = model.signal_report(self._examples)
        evaluator, history = period.evaluator, self._run.history
        with torch.no_grad():
            term_set = model.term_set(period.graph)
            cross_fit = CrossFit(model, self._examples)
            top_items = evaluator.top_items(cross_fit.scorer_of(term_set))
            may_fall_back = self._horizon is None and model.simple_list is not None
            scores = evaluator.means(top_items)
            if may_fall_back and self._use_better_list(model, scores, period):
                top_items = evaluator.top_items(model.scorer_of(term_set))
        if history and self._metric not in history[-1]:  # The trainer did not validate.
            history[-1] |= (
                with_balance(evaluator.means(top_items), self._metric)
                | model.blend_weights
            )
        return top_items

    def learn_vectors(self, tested: PeriodModel) -> None:
        tested.fit_vectors(self._examples)

    @torch.no_grad()
    def assess_vectors(
        self, tested: PeriodModel, period: Period, top_items: Tensor, report: Report
    ) -> None:
        if tested.vector_blend is None:
            return
        sample = period.evaluator.sample(_USERS_FOR_VECTORS)
        own = top_items[torch.isin(period.evaluator.users, sample.users)]
        scorer = tested.vector_scorer_of(tested.term_set(period.graph))
        scores = {MODEL: sample.means(own), 'vectors': sample(scorer)}
        recall = {name: found['recall@20'] for name, found in scores.items()}
        report['vectors'] = Check(users=len(sample.users), recall=recall)

    @torch.no_grad()
    def relearn_weights(
        self, tested: PeriodModel, period: Period, scores: Scores
    ) -> PeriodModel:
        logger.info("Learning the final model's weights from the latest period.")
        served = tested.with_own_weights()
        if self._horizon is not None:
            examples, check = self._walk(tested, self._horizon, TEST)
            served.fit_vectors(served.fit_weights(examples, self._examples))
            self._checks[TEST] = check
            if check is not None and served.simple_list is not None:
                usable = [name for name in check['recall'] if name in (MODEL, *LISTS)]
                best = max(usable, key=check['recall'].__getitem__)
                if best != MODEL:
                    _use_list(served, best, self._board.best_half_life(best, period))
            return served
        term_set, evaluator = served.term_set(period.graph), period.evaluator
        examples = served.examples(term_set, evaluator.held_out())
        served.fit_vectors(served.fit_weights(examples, self._examples))
        if (simple := served.simple_list) is not None and (
            simple.name or self._lists.better_than(scores, period, self._metric)
        ):
            simple.reset_parameters()
            self._use_better_list(served, evaluator(served.scorer_of(term_set)), period)
        return served

    def catch_up_limits(self) -> dict[str, int]:
        """One epoch, or as much of it as a shortened first run took of its own."""
        epochs = max(1, self._run.settings.epochs)
        return {'epochs': 1, 'max_steps': math.ceil(self._run.report['steps'] / epochs)}

    def add_findings(self, report: Report, **models: PeriodModel) -> None:
        if self._gains:
            report['parts'] = self._gains
        if models['tested'].simple_list is not None:  # Only a ranker has one.
            report['ranker'] = {role: m.ranker_kind for role, m in models.items()}
        if (horizon := self._horizon) is not None:
            report['horizon'] = HorizonReport(
                span=horizon.span,
                is_automatic=horizon.is_automatic,
                valid=self._checks.get(VALID),
                test=self._checks.get(TEST),
            )

    @property
    def standings(self) -> Standings:
        return self._board.standings if self._horizon else {}

    @torch.no_grad()
    def _walk(
        self,
        model: PeriodModel,
        horizon: Horizon,
        part: int,
        cross_fit: CrossFit | None = None,
    ) -> tuple[Examples | None, Check | None]:
        """Returns the examples of all cuts of a part, and how the model's weights do
        there, or else those of a ``cross_fit``."""
        count, parts, checks = len(horizon.cuts(part)), [], []
        # The rules take time to solve, so they are left out of unreported checks.
        with_rules = self._has_sessions and (part == TEST or cross_fit is not None)
        for later, period in horizon.walk(model, part):
            term_set = later.term_set(period.graph)
            scorer = (cross_fit or later).scorer_of(term_set)
            checks.append(self._board.check(period, {MODEL: scorer}, with_rules))
            if examples := later.examples(term_set, period.evaluator.held_out(), count):
                parts.append(examples)
        return concat_examples(parts) if parts else None, pooled(checks)

    def _use_better_list(
        self, model: PeriodModel, scores: Scores, period: Period
    ) -> bool:
        """Returns whether a simple list beat these scores and replaced the ranker."""
        if name := self._lists.better_than(scores, period, self._metric):
            settings = self._lists.settings[name].to_dict()
            _use_list(model, name, settings.get(LISTS[name].setting))
        return name is not None


def recipe_for(run: Run, data: InteractionData, lists: SimpleLists) -> Recipe[Any]:
    """``data`` has the events of all parts."""
    if not spec_for(run.settings).model_class.learns_from_periods:
        return Recipe(run)
    return BlendRecipe(run, lists, horizon_for(run.settings, data, run.cut))


def _use_list(model: PeriodModel, name: str, half_life: float | None) -> None:
    assert model.simple_list is not None
    logger.info(f'The simple list {name} beat the ranker, and takes its place.')
    model.simple_list.choose(name, half_life)
