"""The simple lists that a report sets beside a model, to show if it is worth having."""

from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from pyg_recdcl._messages import showing_messages
from pyg_recdcl._pairs import PART_NAMES, TEST, TRAIN, VALID
from pyg_recdcl.data.edges import contains
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.evaluation.review import MODEL, Review, review_lists
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.models.solved.sequential_rules import NEXT_ITEM_BASELINE
from pyg_recdcl.models.solved.simple_lists import LISTS
from pyg_recdcl.pipeline.cuts import Cut, Period, prepared_graph
from pyg_recdcl.pipeline.fit.searching import search_settings, with_found
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.presets import build_model, resolve
from pyg_recdcl.pipeline.reports import BaselineReport, Scores
from pyg_recdcl.settings import Settings
from pyg_recdcl.tuning.search import Budget


class SimpleLists:
    """Each list is tuned and scored on the very data that the model is. Where the next
    item is predicted, sequential rules are scored too, at their defaults.

    Args:
        first_cut: What the lists are tuned on. Its edges have no weights.
        device: Where to compute.
        group: The processes that work together.
    """

    def __init__(
        self, first_cut: Cut, device: torch.device, group: ProcessGroup
    ) -> None:
        self._first_cut, self._device, self._group = first_cut, device, group
        self._top_items: dict[int, dict[str, Tensor]] = {}
        self._scores: dict[int, dict[str, Scores]] = {}

    @cached_property
    def settings(self) -> dict[str, Settings]:
        cut, tuned = self._first_cut, {}
        graph, budget = (
            prepared_graph(cut.graph, self._device),
            Budget(group=self._group),
        )
        for name in sorted(LISTS):
            if LISTS[name].needs <= cut.data.traits:
                settings = self._untuned(name)
                with showing_messages(False):
                    search = search_settings(settings, cut, graph, budget)
                tuned[name] = with_found(settings, cut.data, search['found'])
        return tuned

    def scores(self, period: Period) -> dict[str, Scores]:
        if period.part not in self._scores:
            evaluator, lists = period.evaluator, {}
            shape, chosen = (period.graph.num_users, period.graph.num_items), {}
            if period.num_queries or self._first_cut.data.clock.is_per_user:
                rules = self._untuned(NEXT_ITEM_BASELINE)
                chosen[NEXT_ITEM_BASELINE] = with_found(rules, self._first_cut.data, {})
            for name, settings in (self.settings | chosen).items():
                simple = build_model(settings, *shape).to(self._device)
                graph = period.graph.with_weights(None)
                list(simple.epoch_passes(graph))  # This solves it.
                lists[name] = evaluator.top_items(simple.scorer(graph))
            self._top_items[period.part] = lists
            self._scores[period.part] = {
                n: evaluator.means(t) for n, t in lists.items()
            }
        return self._scores[period.part]

    def better_than(self, scores: Scores, period: Period, metric: str) -> str | None:
        """The best list of a period, if it beats some scores."""
        found = self.scores(period)
        rivals = {n: with_balance(found[n], metric)[metric] for n in self.settings}
        best = max(rivals, key=rivals.__getitem__)
        return best if rivals[best] > with_balance(scores, metric)[metric] else None

    def report(self) -> dict[str, BaselineReport]:
        """Of the periods that have been scored."""
        valid, test = (self._scores.get(part, {}) for part in (VALID, TEST))
        return {
            name: BaselineReport(valid=valid.get(name), test=test.get(name))
            for name in self.settings | valid | test
        }

    def review(self, cut: Cut, period: Period, top_items: Tensor) -> Review:
        """Sets the lists beside a model's top items, in the period after a cut."""
        self.scores(period)
        lists = {MODEL: top_items, **self._top_items[period.part]}
        review = review_lists(period.evaluator, lists, PART_NAMES[period.part])
        # Where new visitors are scored, the few known users would stand for nothing.
        if cut.data.clock is not Clock.NONE and not period.num_queries:
            review['repeats'] = _share_of_repeats(cut)
        return review

    def _untuned(self, name: str) -> Settings:
        return resolve({'model': name, 'device': str(self._device), 'amount_power': 0})


def _share_of_repeats(cut: Cut) -> float:
    data = cut.data
    past, later = data.part == TRAIN, data.select(data.part == cut.part)
    taken = later.known_pairs()[0]
    taken = taken[:, torch.isin(taken[0], data.pairs[0, past])]
    had = data.select(past & contains(taken, data.pairs)).known_pairs()[0]
    return had.size(1) / max(1, taken.size(1))


def review_of(fitted: Fitted) -> Review | None:
    """For a model that was saved without a review, if it still has held-out pairs."""
    if 'review' in fitted.report:
        return fitted.report['review']
    data, model = fitted.evaluated_data, fitted.evaluated or fitted.model
    place = model.device, SINGLE_PROCESS
    test, valid = Cut(data, TEST), Cut(data, VALID)
    period = Period.after(test, *place) or Period.after(valid, *place)
    if period is None:
        return None
    unweighted = replace(fitted.data.as_of(VALID), amount_power=0.0)
    lists = SimpleLists(Cut(unweighted, VALID), *place)
    return lists.review(Cut(data, period.part), period, period.top_items(model))
