"""The one way from a plan to a fitted model. ``fit_model`` reads from top to bottom."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from torch import Tensor

from pyg_recdcl._messages import showing_messages
from pyg_recdcl._pairs import PART_NAMES, TEST, VALID
from pyg_recdcl.evaluation.analysis import recall_by_item_group
from pyg_recdcl.evaluation.metrics import accuracy
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.features.side_tables import SideTables
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.ops.threads import using_threads
from pyg_recdcl.pipeline.cuts import Cut, Period
from pyg_recdcl.pipeline.fit.baselines import SimpleLists
from pyg_recdcl.pipeline.fit.memory import release_memory_for
from pyg_recdcl.pipeline.fit.plan import Plan
from pyg_recdcl.pipeline.fit.recipes import recipe_for
from pyg_recdcl.pipeline.fit.runs import RunOptions, Runs
from pyg_recdcl.pipeline.fitted import Fitted, UpdateState
from pyg_recdcl.pipeline.reports import Report, counted_as_training, new_report
from pyg_recdcl.settings import Settings
from pyg_recdcl.tuning.search import Budget, solving_within


@dataclass
class FitResult:
    """A fitted model, and what is not stored with it.

    Attributes:
        fitted: The model.
        failure: What cut the run short. It is for the caller to raise.
        by_user: Each test metric for each test user.
    """

    fitted: Fitted
    failure: BaseException | None
    by_user: dict[str, Tensor] | None


def fit_model(
    plan: Plan,
    options: RunOptions,
    checkpoint_dir: Path | None = None,
    save: Callable[[Fitted], None] | None = None,
    until: Literal['valid', 'test', 'served'] = 'served',
) -> FitResult:
    """Carries out a plan, for ``Recommender.fit``, the commands and the experiments.

    Args:
        plan: The split data and the settings.
        options: The callbacks, the verbosity and the processes.
        checkpoint_dir: Where to keep checkpoints, and to resume from.
        save: Called with each model that is worth keeping, as soon as it is there.
        until: Tuning wants only the ``'valid'`` scores, and a comparison also those of
            the ``'test'``. Neither needs a model that can be ``'served'``.
    """
    save = save or (lambda fitted: None)
    budget = Budget.of_minutes(plan.settings.max_minutes, options.group)
    runs = Runs(plan, options, checkpoint_dir, budget)
    with (
        using_threads(plan.settings.threads),
        showing_messages(options.verbose),
        solving_within(budget),
    ):
        # Search, solve and train, on what was known at the first cut.
        first = runs.train_first()
        settings, model = first.settings, first.model
        data = replace(plan.data, amount_power=first.cut.data.amount_power)
        place = model.device, options.group
        report = new_report(plan.report, first.report)
        lists = SimpleLists(plan.first_cut, *place)
        recipe = recipe_for(first, data, lists)

        # Learn what the validation part decides, and score the model there.
        period = Period.after(first.cut, *place, metric=settings.metric)
        with counted_as_training(report):
            recipe.learn_weights(model, period)
        if period is not None:
            valid_lists = recipe.validate(model, period)
            report['valid'] = period.evaluator.means(valid_lists)
            _add_stranger_count(report, period)
            if until == 'served':
                lists.scores(period)
        period = None  # Each cut's graph is freed before the next one is built.
        plan.first_cut.free_graph()
        first.cut.free_graph()

        # Advance to the second cut, or train anew up to it.
        cut, again = Cut(data.as_of(TEST), TEST), None
        if settings.train_on_valid and report['valid']:
            again = runs.train_anew(
                first, model, cut.data.train_on(VALID), 'train_on_valid'
            )
        if again is not None:
            model, cut = again.model, Cut(again.cut.data, TEST)
            report['train_on_valid'] = again.report
        elif data.clock is not Clock.NONE and (data.part == VALID).any():
            with counted_as_training(report):
                model = runs.advance(model, settings, cut, recipe.catch_up_limits())
        tested = Fitted(
            model,
            settings,
            plan.given,
            cut.data,
            report,
            first.history,
            schema=plan.schema,
        )

        # Assess that model on the test part, beside the simple lists.
        by_user = None
        release_memory_for(cut.data)
        if until != 'valid' and (
            period := Period.after(cut, *place, metric=settings.metric)
        ):
            test_lists = period.top_items(model)
            by_user = _add_test_scores(report, period, test_lists)
        if until != 'served':
            recipe.add_findings(report, tested=model)
            return FitResult(tested, runs.failure, by_user)
        recipe.learn_vectors(model)
        if period is not None:
            recipe.assess_vectors(model, period, test_lists, report)
            report['review'] = lists.review(cut, period, test_lists)
        elif valid := Period.after(first.cut, *place, metric=settings.metric):
            report['review'] = lists.review(first.cut, valid, valid_lists)
        report['baselines'] = lists.report()

        # Advance to the present, with the weights that the latest period teaches.
        if period and data.clock is not Clock.NONE and not runs.failure:
            model = recipe.relearn_weights(model, period, report['test'] or {})
        period = None
        cut.free_graph()
        if (events := _events_to_serve(settings, data, tested.data)) is None:
            served = tested  # It is to learn nothing more.
        elif data.clock is not Clock.NONE and not (data.part == TEST).any():
            # Without a test part, the second cut was the present already.
            served = replace(tested, data=events, evaluated=first.model)
        else:
            cut = Cut(events.train_on(TEST), TEST)
            model = runs.advance(model, settings, cut, recipe.catch_up_limits())
            served = replace(tested, model=model, data=events, evaluated=tested.model)
            cut.free_graph()
        served = replace(served, update_state=UpdateState(standings=recipe.standings))
        recipe.add_findings(report, tested=tested.model, served=model)
        save(served)

        # Train anew on every event, if that was asked for.
        if settings.refit and data.part.any():
            events = replace(data.train_on(TEST), tables_at=None)
            if again := runs.train_anew(first, model, events, 'refit'):
                report['refit'] = again.report
                served = replace(served, model=again.model, data=events, evaluated=None)
                save(served)
        return FitResult(served, runs.failure, by_user)


def _add_test_scores(
    report: Report, period: Period, top_items: Tensor
) -> dict[str, Tensor]:
    """Also returns each user's scores."""
    evaluator = period.evaluator
    by_user = accuracy(evaluator.hits(top_items), evaluator.num_targets, evaluator.ks)
    report['test'] = evaluator.means(top_items)
    report['test_users'] = len(evaluator.users)
    report['test_by_items'] = recall_by_item_group(evaluator, top_items)
    _add_stranger_count(report, period)
    return by_user


def _add_stranger_count(report: Report, period: Period) -> None:
    if count := period.num_queries:
        report.setdefault('stranger_queries', {})[PART_NAMES[period.part]] = count


def _events_to_serve(
    settings: Settings, data: InteractionData, tested: InteractionData
) -> InteractionData | None:
    """All events in their parts, or :obj:`None` if the tested model is to be served.
    That is so for pairs without times whose split is the user's or a paper's."""
    if data.clock is Clock.NONE:
        is_our_split = settings.preset == 'fast' and settings.split != 'given'
        return tested if is_our_split and tested.part.any() else None
    if not data.part.any():
        return None
    if data.tables_at is None:
        return data
    at_cut = data.as_of_last_cut()
    return replace(data, tables_at=SideTables(at_cut.features, at_cut.user_features))
