"""Learns a two-stage model's weights from held-out periods."""

import torch
from torch import Tensor

from pyg_recdcl._messages import logger
from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.models.retrieval.examples import Examples, concat_examples
from pyg_recdcl.models.solved.simple_lists import LISTS
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fit.baselines import SimpleLists
from pyg_recdcl.pipeline.fit.cross_fitting import CrossFit
from pyg_recdcl.pipeline.fit.horizon import Horizon
from pyg_recdcl.pipeline.fit.period import Period
from pyg_recdcl.pipeline.reports import (
    Check,
    HorizonReport,
    Report,
    Scores,
    counted_as_training,
)
from pyg_recdcl.pipeline.update.checking import MODEL, Scoreboard, pooled


class WeightLearner:
    """Any other model has all its weights once it is trained, and is left as it is.

    Args:
        lists: What a ranker must beat, or else give way to.
        metric: The score that decides that.
        report: Gets each signal's gain, and the ranker that is in use.
        horizon: With one, a period is learned from as many short ones.
    """

    def __init__(
        self, lists: SimpleLists, metric: str, report: Report, horizon: Horizon | None
    ) -> None:
        self._horizon = horizon
        self._board = Scoreboard(horizon.data.traits if horizon else ())
        self._lists, self._metric, self._report = lists, metric, report
        self._examples: Examples | None = None

    def learn(self, model: RankingModel, period: Period) -> Tensor:
        """Returns the period's top items. No user's come from weights that were
        fitted on that user's targets."""
        if not isinstance(model, TwoStageModel):
            return period.top_items(model)
        logger.info("Learning the signals' weights from the validation pairs.")
        with counted_as_training(self._report):
            held_out = period.evaluator.held_out()
            self._examples = model.learn_weights(period.graph, held_out)
            self.learn_for_horizon(model)
        if self._examples is not None:
            self._report['parts'] = model.signal_report(self._examples)
        with torch.no_grad():
            term_set, evaluator = model.term_set(period.graph), period.evaluator
            if self._horizon is None and model.simple_list is not None:
                scores = evaluator(model.scorer_of(term_set))
                if self._falls_back(model, scores, period):
                    return evaluator.top_items(model.scorer_of(term_set))
            return evaluator.top_items(
                CrossFit(model, self._examples).scorer_of(term_set)
            )

    @torch.no_grad()
    def relearned(self, tested: RankingModel, period: Period) -> RankingModel:
        """A model with the signals of ``tested``, which end where the test period
        begins, and with the weights that this period teaches."""
        if not isinstance(tested, TwoStageModel):
            return tested
        logger.info("Learning the final model's weights from the latest period.")
        served = tested.with_own_weights()
        if self._horizon is None:
            self._relearn(served, period)
        else:
            self._relearn_for_horizon(served, tested, period, self._horizon)
        return served

    def name_ranker(self, role: str, model: RankingModel) -> None:
        """Reports what orders the candidates of the tested or the served model."""
        if isinstance(model, TwoStageModel) and model.ranker is not None:
            self._report.setdefault('ranker', {})[role] = model.ranker_kind

    def record(self, model: RankingModel, scores: Scores) -> dict[str, float]:
        """What the last epoch's record lacks, if the trainer did not validate it."""
        if not isinstance(model, TwoStageModel):
            return {}
        return with_balance(scores) | model.blend_weights

    def learn_for_horizon(self, model: RankingModel) -> None:
        """Learns the weights again from the validation period's cuts, if it has any."""
        if (horizon := self._horizon) is None or not isinstance(model, TwoStageModel):
            return
        examples, _ = self._walk(model, horizon, VALID)
        self._examples = model.fit_weights(examples) or self._examples
        check = None
        if not (horizon.data.part == TEST).any():
            _, check = self._walk(
                model, horizon, VALID, CrossFit(model, self._examples)
            )
        self._report['horizon'] = HorizonReport(
            span=horizon.span,
            is_automatic=horizon.is_automatic,
            valid=check,
            test=None,
        )
        self._report['standings'] = self._board.standings

    def _relearn(self, served: TwoStageModel, period: Period) -> None:
        term_set, evaluator = served.term_set(period.graph), period.evaluator
        examples = served.examples(term_set, evaluator.held_out())
        served.fit_weights(examples, self._examples)
        if served.simple_list is None:
            return
        test = self._report['test'] or {}
        if served.simple_list.name or self._lists.better_than(
            test, period, self._metric
        ):
            served.simple_list.reset_parameters()
            self._falls_back(served, evaluator(served.scorer_of(term_set)), period)

    def _relearn_for_horizon(
        self,
        served: TwoStageModel,
        tested: TwoStageModel,
        period: Period,
        horizon: Horizon,
    ) -> None:
        examples, check = self._walk(tested, horizon, TEST)
        served.fit_weights(examples, self._examples)
        self._report['horizon']['test'] = check
        if check is not None and served.simple_list is not None:
            best = max(check['recall'], key=check['recall'].__getitem__)
            if best != MODEL:
                _give_way(served, best, self._board.best_half_life(best, period))

    @torch.no_grad()
    def _walk(
        self,
        model: TwoStageModel,
        horizon: Horizon,
        part: int,
        cross_fit: CrossFit | None = None,
    ) -> tuple[Examples | None, Check | None]:
        """The examples of all cuts of a part, and how the present weights do there,
        or else those of a ``cross_fit``."""
        count, parts, checks = len(horizon.cuts(part)), [], []
        for updated, period in horizon.walk(model, part):
            term_set = updated.term_set(period.graph)
            scorer = (cross_fit or updated).scorer_of(term_set)
            checks.append(self._board.check(period, {MODEL: scorer}))
            if examples := updated.examples(
                term_set, period.evaluator.held_out(), count
            ):
                parts.append(examples)
        return concat_examples(parts) if parts else None, pooled(checks)

    def _falls_back(self, model: TwoStageModel, scores: Scores, period: Period) -> bool:
        if model.simple_list is None:
            return False
        if name := self._lists.better_than(scores, period, self._metric):
            settings = self._lists.settings[name].to_dict()
            _give_way(model, name, settings.get(LISTS[name].setting))
        return name is not None


def _give_way(model: TwoStageModel, name: str, half_life: float | None) -> None:
    assert model.simple_list is not None
    logger.info(f'The simple list {name} beat the ranker, and takes its place.')
    model.simple_list.choose(name, half_life)
