"""What a model's owner should do next, with the command for each step."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyg_recdcl._durations import SECONDS_IN, format_duration
from pyg_recdcl.evaluation.review import Review
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.io.interactions.sessions import with_ties_restored
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.status import Status
from pyg_recdcl.reporting.verdict import (
    LIST_NAMES,
    Verdict,
    item_group_shares,
    repeat_share,
)
from pyg_recdcl.settings import RunSettings, Settings

# From these shares of the purchases on, a step is advised even for a model that wins.
_MANY_REPEATS, _MANY_UNSOLD = 0.2, 0.1
_OF_ANY_MODEL = ('split', 'repeats', 'seed')
_PLACEHOLDERS = {
    'MODEL': 'the folder that you save the model in',
    'LOG': 'your whole log',
    'ITEMS': 'your item table',
    'NEW_EVENTS': 'an export of the latest purchases',
}


class Step(NamedTuple):
    """One piece of advice.

    Attributes:
        title: What to do, in a few words.
        reason: Why, in whole sentences.
        command: A line for a POSIX shell. Words in capitals stand for the user's files.
    """

    title: str
    reason: str
    command: str


def command_notes(steps: Sequence[Step]) -> list[str]:
    """What to know before running the commands."""
    words = {word for step in steps for word in shlex.split(step.command)}
    notes = [
        f'{w} stands for {what}.' for w, what in _PLACEHOLDERS.items() if w in words
    ]
    if 'train' in words:
        notes += [
            'A training replaces the model in its folder and keeps the rules; "recdcl '
            'rollback" undoes it.',
            'If you gave a query, a user table, feature columns or split files, give '
            'them again.',
        ]
    return notes


@dataclass(frozen=True)
class Adviser:
    """Turns a report's findings into steps.

    Attributes:
        fitted: The model.
        review: Its scores beside the simple lists, if it was tested.
        status: How it has done since.
        folder: Where it is saved, if it is.
    """

    fitted: Fitted
    review: Review | None
    status: Status
    folder: Path | None

    def steps(self, verdict: Verdict) -> list[Step]:
        """The first step says what to serve, and the others what may do better."""
        has_own_split = self.fitted.given.get('split') not in (None, 'auto')
        if self.status.warning:
            first = [self._train_anew()]
        elif verdict.outcome == 'wins':
            first = list(self._serve('It found more than any simple list.'))
        elif verdict.outcome == 'untested' and has_own_split:
            reason = 'The default split holds back purchases to test the model on.'
            first = [Step('Test it', reason, self._train(split=None))]
        elif verdict.outcome in ('untested', 'too few'):
            first = list(self._wait_for_data())
        else:
            first = list(self._stay_simple(verdict.rival))
        return [*first, *self._improvements(verdict.outcome in ('ties', 'loses'))]

    def _serve(self, reason: str) -> Iterator[Step]:
        yield Step('Serve it', reason, shlex.join(['recdcl', 'serve', self._model]))
        update = shlex.join(['recdcl', 'update', self._model, 'NEW_EVENTS'])
        if span := self.status.horizon:
            reason = 'The verdict holds only for lists that are updated this often.'
            yield Step(f'Update it every {span}', reason, update)
        elif self.fitted.data.clock is Clock.TIME:
            reason = 'Each update also checks that the model is still ahead.'
            yield Step('Update it as purchases come in', reason, update)

    def _stay_simple(self, rival: str) -> Iterator[Step]:
        report = self.fitted.report
        if rival in (
            self.fitted.settings.model,
            report.get('ranker', {}).get('served'),
        ):
            yield from self._serve(f'It is a simple list already: {LIST_NAMES[rival]}.')
        else:
            reason = f'The model has not shown that it beats {LIST_NAMES[rival]}.'
            yield Step('Stay with the simple list', reason, self._train(model=rival))

    def _wait_for_data(self) -> Iterator[Step]:
        reason = 'Best-sellers are a safe list until more customers can be tested.'
        yield Step('Stay with the simple list', reason, self._train(model='pop'))
        if self.fitted.settings.split == 'time':
            reason = "This tests each customer's last visit, whenever it was."
            command = self._train(split='last', horizon=None)
            yield Step('Test more customers', reason, command)

    def _train_anew(self) -> Step:
        reason = 'It has fallen behind a simple list since its training.'
        updates = self.fitted.report.get('updates', [])
        ends = np.unique([u['data_until'] for u in updates if 'data_until' in u])
        if len(ends) < 2 or not self._takes_horizon:
            return Step('Train it anew', reason, self._train())
        span = self._in_whole_units(float(np.median(np.diff(ends))))
        reason += f' Your updates have come about every {span}, so train it for that.'
        return Step('Train it anew', reason, self._train(horizon=span))

    def _improvements(self, is_weak: bool) -> Iterator[Step]:
        data, unsold = self.fitted.data, self._unsold_share()
        repeats = repeat_share(self.fitted.report['data'], self.review)
        if repeats >= _MANY_REPEATS and not data.repeats:
            reason = (
                f'{repeats:.0%} of the purchases are repeats, and the lists never '
                'offer what a customer has had. Add this if they should.'
            )
            if data.clock is Clock.NONE:
                reason += ' Only a split by time can learn and test repeats.'
            yield Step('Add --repeats', reason, self._train(repeats=True))
        if not is_weak and unsold < _MANY_UNSOLD:
            return
        if not self.fitted.model.learns_from_periods:
            reason = 'It weighs several methods on your data, and uses an item table.'
            yield Step('Try the default model', reason, self._train(model=None))
            return
        cause = ''
        if unsold >= _MANY_UNSOLD:
            cause = f'Items that nobody had bought before make up {unsold:.0%}. '
        if data.features is None:
            reason = 'Titles or categories relate items that have few buyers or none.'
            yield Step('Give an item table', cause + reason, self._train(items='ITEMS'))
        if span := self._shorter_horizon():
            reason = (
                'Fresh lists follow new items and trends. This trains and tests the '
                f'model for an update every {span}.'
            )
            yield Step('Update more often', cause + reason, self._train(horizon=span))

    def _unsold_share(self) -> float:
        """With a horizon the review overstates it, since its lists were not updated."""
        if self.review is None or self.status.horizon:
            return 0.0
        return item_group_shares(self.review).get('cold', 0.0)

    def _shorter_horizon(self) -> str | None:
        """Half the present one, or a tenth of the last period. It is no finer than the
        log's times."""
        if not self._takes_horizon:
            return None
        time = self.fitted.data.columns['time'].numpy()
        if self.fitted.predicts_next_items:
            time = with_ties_restored(self.fitted.data.pairs[0].numpy(), time)
        time = time[np.isfinite(time)]
        horizon = self.fitted.report.get('horizon')
        present = horizon['span'] if horizon else time.max() - np.quantile(time, 0.9)
        tick = np.diff(np.unique(time)).min(initial=np.inf)
        span = float(max(present / (2 if horizon else 10), tick))
        return self._in_whole_units(span) if span < present else None

    def _in_whole_units(self, span: float) -> str:
        if has_dates := self.fitted.data.has_dates:
            unit = next((size for size in SECONDS_IN.values() if size <= span), 1)
            span = unit * max(1, round(span / unit))
        return format_duration(span if has_dates else float(f'{span:.2g}'), has_dates)

    @property
    def _takes_horizon(self) -> bool:
        fitted = self.fitted
        return fitted.model.learns_from_periods and fitted.settings.split == 'time'

    @property
    def _model(self) -> str:
        return str(self.folder or 'MODEL')

    def _train(self, **changes: Any) -> str:
        """The model's own training with some changes. It goes to the same folder, since
        the rules and the forgotten users are kept there."""
        data, given = self.fitted.report['data'], self.fitted.given
        names = _OF_ANY_MODEL if 'model' in changes else Settings.names()
        options = {n: data['read_options'].get(n) for n in ReadOptions.names()}
        options |= {n: given.get(n) for n in names}
        if self.fitted.data.has_catalogue and not data['dataset']:
            options['items'] = 'ITEMS'
        defaults = {field.name: field.default for field in RunSettings.options()}
        words = ['recdcl', 'train', data['dataset'] or 'LOG']
        for name, value in (options | changes).items():
            flag = name.replace('_', '-')
            if value is None or value == defaults.get(name):
                continue
            if isinstance(value, bool):
                words.append(f'--{flag}' if value else f'--no-{flag}')
            else:
                words += [f'--{flag}', str(value)]
        return shlex.join([*words, '--out', self._model, '--overwrite'])
