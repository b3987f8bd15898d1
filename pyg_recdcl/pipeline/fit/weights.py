"""Learns a two-stage model's weights from held-out periods."""

import torch
from torch import Tensor

from pyg_recdcl._messages import logger
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.models.retrieval.examples import Examples
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fit.baselines import SimpleLists
from pyg_recdcl.pipeline.fit.period import Period
from pyg_recdcl.pipeline.reports import Report, Scores, counted_as_training


class WeightLearner:
    """Any other model has all its weights once it is trained, and is left as it is.

    Args:
        lists: What a ranker must beat, or else give way to.
        metric: The score that decides that.
        report: Gets each signal's gain, and the ranker that is in use.
    """

    def __init__(self, lists: SimpleLists, metric: str, report: Report) -> None:
        self._lists, self._metric, self._report = lists, metric, report
        self._examples: Examples | None = None

    def learn(self, model: RankingModel, period: Period) -> Tensor:
        """Returns the model's top items for the period."""
        if not isinstance(model, TwoStageModel):
            return period.top_items(model)
        logger.info("Learning the signals' weights from the validation pairs.")
        with counted_as_training(self._report):
            held_out = period.evaluator.held_out()
            self._examples = model.learn_weights(period.graph, held_out)
        if self._examples is not None:
            self._report['parts'] = model.signal_report(self._examples)
        top_items = period.top_items(model)
        scores = period.evaluator.means(top_items)
        if model.ranker is not None and self._falls_back(model, scores, period):
            return period.top_items(model)
        return top_items

    @torch.no_grad()
    def relearn(
        self, served: RankingModel, tested: RankingModel, period: Period
    ) -> None:
        """Gives ``served`` the weights that the test period teaches. The signals for
        that are those of ``tested``, which end where the period begins."""
        if not (
            isinstance(served, TwoStageModel) and isinstance(tested, TwoStageModel)
        ):
            return
        logger.info('Learning the weights to serve with from the latest period.')
        evidence, evaluator = tested.evidence(period.graph), period.evaluator
        served.relearn_weights(evidence, evaluator.held_out(), self._examples)
        if served.simple_list is None:
            return
        test = self._report['test'] or {}
        if served.simple_list.name or self._lists.better_than(
            test, period, self._metric
        ):
            served.simple_list.reset_parameters()
            self._falls_back(served, evaluator(served.scorer_of(evidence)), period)

    def name_ranker(self, role: str, model: RankingModel) -> None:
        """Reports what orders the candidates of the tested or the served model."""
        if isinstance(model, TwoStageModel) and model.ranker is not None:
            self._report.setdefault('ranker', {})[role] = model.ranker_kind

    def record(self, model: RankingModel, scores: Scores) -> dict[str, float]:
        """What the last epoch's record lacks, if the trainer did not validate it."""
        if not isinstance(model, TwoStageModel):
            return {}
        return with_balance(scores) | model.blend_weights

    def _falls_back(self, model: TwoStageModel, scores: Scores, period: Period) -> bool:
        name = self._lists.better_than(scores, period, self._metric)
        if name is None or model.simple_list is None:
            return False
        logger.info(f'The simple list {name} beat the ranker, and takes its place.')
        model.simple_list.choose(name, self._lists.settings[name].to_dict())
        return True
