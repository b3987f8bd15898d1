"""Parts a source's interactions into training, validation and test."""

from dataclasses import replace

import numpy as np
import torch

from pyg_recdcl._messages import as_warning
from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.data import GivenSplit, PerUserSplit
from pyg_recdcl.data.edges import contains
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import NEW, Clock, present_of, row_numbers
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.events.periods import as_periods, cut_by_time, cut_by_visits, in_order
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.formats import BASKET_NUMBER
from pyg_recdcl.io.interactions.sessions import has_sessions_as_users
from pyg_recdcl.pipeline.cuts import Cut
from pyg_recdcl.pipeline.inputs.catalogue import Catalogue
from pyg_recdcl.pipeline.inputs.side_tables import with_side_tables
from pyg_recdcl.pipeline.inputs.sources import Source
from pyg_recdcl.pipeline.strangers import ENOUGH_USERS, users_with_targets
from pyg_recdcl.settings import Settings

# With a smaller share of the users to score, validation is noisy. Below the least
# number, it is no use at all.
_ENOUGH_SHARE, _LEAST_USERS = 0.2, 10


def split_source(
    source: Source, settings: Settings, shift: int = 0
) -> tuple[InteractionData, str]:
    """Returns the data in its parts, and the method that made them. With ``shift``, a
    split by time ends so many periods earlier."""
    data, method = _split(source, settings, shift)
    data, log = with_side_tables(data, source), source.table.log
    if log is not None and data.clock is Clock.NONE:
        data = _with_rejected(data, log)
    return data, method


def _split(
    source: Source, settings: Settings, shift: int
) -> tuple[InteractionData, str]:
    table, method = source.table, settings.split
    has_times, has_sessions = (
        table.time is not None,
        has_sessions_as_users(table.report),
    )
    data = None
    assert not shift or method == 'time', 'Only a split by time has earlier periods.'
    if method == 'last':
        data = _by_visits(source, settings)
    elif method == 'time' and has_times:
        data = cut_by_time(_timely_events(source, settings), shift, has_sessions)
    elif has_times and source.prefers_time:
        data, method = _by_time_if_possible(source, settings)
    elif method == 'auto' and source.prefers_time and has_sessions:
        table.report.notes.append(
            "There are no times, so each session's rows are taken to be in order. If "
            'they are not, give --split random.'
        )
        data = _by_visits(source, settings)
        method = 'last' if table.part is None else 'given'
    if data is not None:
        return data, method
    if settings.repeats:
        table.report.notes.append(
            as_warning(
                'Without a split by time, repeats cannot be learned or '
                'measured. Lists will hold known items too.'
            )
        )
    method = source.usual_split if method == 'auto' else method
    return _split_pairs(source, method, settings.seed), method


def _events(source: Source, settings: Settings) -> InteractionData:
    events = InteractionData.from_table(source.table.events(), with_time=True)
    if (catalogue := source.catalogue) is not None:
        events = replace(
            events, features=catalogue.features, has_catalogue=catalogue.is_own_table
        )
    return replace(events, repeats=bool(settings.repeats))


def _timely_events(source: Source, settings: Settings) -> InteractionData:
    """The events up to the present. Later ones wait for an update, and so does a
    return of which the user or the item has no purchase yet."""
    events, notes = _events(source, settings), source.table.report.notes
    user, time = events.pairs[0].numpy(), events.columns['time']
    is_due = time <= present_of(user, time.numpy(), np.full(len(user), NEW))
    if later := int((~is_due).sum()):
        note = f'{later:,} event(s) are dated after the rest, and wait for their time.'
        notes += [note] * (note not in notes)
    liked = events.pairs[:, is_due & events.is_like]
    has_user, has_item = map(torch.isin, events.pairs, liked)
    if events.has_catalogue and events.features is not None:
        listed = events.features.ids.find(events.items.ids) >= 0
        has_item |= torch.from_numpy(listed)[events.pairs[1]]
    counts = is_due & has_user & has_item
    return events.select(counts).with_waiting(events.select(~counts))


def _by_visits(source: Source, settings: Settings) -> InteractionData:
    """Without times, each row is a visit. A pair that comes merged, as a graph's edge
    does, is one event at its first time."""
    events = _events(source, settings)
    columns = {
        n: v for n, v in events.columns.items() if n not in ('count', 'last_time')
    }
    has_times = 'time' in columns and source.prefers_time
    if not has_times:
        columns['time'] = row_numbers(events.pairs[0])
    is_numbered = source.table.report.details.get('time column') == BASKET_NUMBER
    clock = Clock.ORDER if is_numbered or not has_times else Clock.VISITS
    events = replace(events, columns=columns)
    if settings.split == 'last' or source.table.part is None:
        return cut_by_visits(events, clock)
    if not (events.part == VALID).any():  # Each training session gives its last row.
        user, time, is_train = events.pairs[0], columns['time'], events.part == TRAIN
        is_last = (time > 1) & (
            time == user[is_train].bincount(minlength=len(events.users))[user]
        )
        events = events.with_parts(events.part.masked_fill(is_last, VALID))
    return replace(in_order(events), clock=clock)


def _by_time_if_possible(
    source: Source, settings: Settings
) -> tuple[InteractionData | None, str]:
    events, notes = _timely_events(source, settings), source.table.report.notes
    method = settings.split
    if method == 'auto':
        method = 'given' if source.usual_split == 'given' else 'time'
    if method == 'none':
        return in_order(events.train_on(TEST)), method
    if method == 'given' and source.table.part is not None:
        if (data := as_periods(events)) is None:
            notes.append(
                as_warning('Times were not used: the given parts overlap in time.')
            )
        return data, method
    if method != 'time':
        return None, method
    has_sessions = has_sessions_as_users(source.table.report)
    data = cut_by_time(events, has_sessions=has_sessions)
    cut = Cut(data.as_of(VALID), VALID)
    count = users_with_targets(cut.graph)
    if cut.queries is not None:
        count += users_with_targets(cut.queries)
    share = _ENOUGH_SHARE * len(cut.data.users)
    if count >= min(ENOUGH_USERS, max(_LEAST_USERS, share)):
        return data, method
    cause = f'{count:,} lists can be scored in the validation period'
    if (data.part == TRAIN).all():
        notes.append(
            as_warning(
                'Times were not used: over a fifth of the events have the last one.'
            )
        )
        return None, settings.split
    effect = 'the scores are rough'
    if count < _LEAST_USERS:
        data, effect = data.train_on(VALID), 'settings follow rules of thumb'
    # Without times, a model would lose the order that predicts a stranger's next item.
    flag = '--split last' if has_sessions or cut.queries is not None else '--no-time'
    mend = f'For a split that scores more users, give {flag}.'
    note = as_warning(f'Only {cause}, so {effect}. {mend}')
    if note not in notes:  # An experiment splits one source many times.
        notes.append(note)
    return data, method


def _split_pairs(source: Source, method: str, seed: int) -> InteractionData:
    table = source.table
    if method == 'time':
        raise InputError('A split by time needs a time for each interaction.')
    if method == 'items':
        return _hold_out_items(source, seed)
    if method == 'given':
        table = _without_cold_test_pairs(table, source.catalogue)
    transform = {
        'random': PerUserSplit(seed=seed),
        'given': GivenSplit(seed=seed),
        'none': PerUserSplit(0, 0),
    }[method]
    data = InteractionData.from_table(table)
    data = data.with_parts(transform.assign_parts(table.pairs[0], {'part': data.part}))
    if 'is_target' in data.columns:  # Other kinds of event are only learned from.
        data = data.with_parts(data.part.masked_fill(~data.columns['is_target'], TRAIN))
    return data


def _hold_out_items(source: Source, seed: int) -> InteractionData:
    """Tests on all pairs of a tenth of the items, and validates on other pairs."""
    if source.catalogue is None:
        raise InputError('A split by items needs their features. Give items (--items).')
    data = InteractionData.from_table(source.table)
    count, (user, item) = len(data.items), source.table.pairs
    held_out = np.random.default_rng(seed).permutation(count)[: max(1, count // 10)]
    part = torch.tensor(np.where(np.isin(item, held_out), TEST, TRAIN))
    data = data.with_parts(GivenSplit(seed=seed).assign_parts(user, {'part': part}))
    return replace(data, tests_new_items=True)


def _with_rejected(data: InteractionData, log: Interactions) -> InteractionData:
    """Adds what users returned or disliked, so that it is not recommended back."""
    events = InteractionData.from_table(log, with_time=True).reindex(
        data.users, data.items
    )
    events = events.select((events.pairs >= 0).all(0))
    events = events.select(~events.is_like & contains(events.merged()[1], events.pairs))
    if not len(events):
        return data
    return data.append(replace(events, columns={'is_dislike': ~events.is_like}))


def _without_cold_test_pairs(
    table: Interactions, catalogue: Catalogue | None
) -> Interactions:
    """An id that only the test has would get a row in the model, and so the test
    pairs would bear on its weights."""
    if table.part is None:
        raise InputError(
            'The data has no split of its own. Give validation or test pairs, or '
            'choose another split.'
        )
    user, item = table.pairs
    earlier = table.part != TEST
    is_known = np.isin(item, item[earlier])
    if catalogue is not None and catalogue.is_own_table:
        is_known |= (catalogue.features.ids.find(table.items) >= 0)[item]
    is_warm = np.isin(user, user[earlier]) & is_known
    if is_warm.all():
        return table
    table.report.notes.append(
        f'{(~is_warm).sum():,} test pairs have a user or an item that only the test '
        'has. They cannot be ranked, and are left out of its scores.'
    )
    return table.select(is_warm)
