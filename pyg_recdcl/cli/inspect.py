"""The commands inspect and datasets, which look at data before any training."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl._messages import WARNING
from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_frame, show_json
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.options import ReadOptions

if TYPE_CHECKING:
    from pyg_recdcl.io import Interactions
    from pyg_recdcl.io.items.table import ItemTable

_NUM_LARGEST = 5


@flags.with_options({'Reading': ReadOptions})
def inspect(
    source: flags.Source,
    valid: flags.Valid = None,
    test: flags.Test = None,
    items: flags.Items = None,
    item_features: flags.ItemFeatures = None,
    users: flags.UserTable = None,
    user_features: flags.UserFeatures = None,
    root: flags.Root = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Show how a source is understood, and what is dropped from it."""
    import pandas as pd

    from pyg_recdcl.io.reader import make_request, read_table

    reading = flags.pick(options, ReadOptions)
    dataset = None
    if source == '-' or Path(source).is_file():  # Spares the seconds that torch takes.
        checked = ReadOptions.create(reading)
        request = make_request(checked, False, seeks_time=checked.time is not False)
        table = read_table(source, valid, test, request)
    else:
        from pyg_recdcl.pipeline.inputs.sources import load_source

        loaded = load_source(
            source, valid=valid, test=test, seeks_time=True, root=root, **reading
        )
        table, dataset = loaded.table, loaded.dataset
    summary = table.summary()
    summary.update(span=_span(table), largest_users=_largest(table))
    item_table = user_table = None
    if items is not None or item_features is not None:
        from pyg_recdcl.io.items.reader import check_overlap, count_overlap

        if dataset is not None and items in (None, 'metadata'):
            item_table = _metadata(dataset, root, items, item_features)
        else:
            item_table = _read_items(source, items, item_features, table, reading)
        item_table.report.notes += check_overlap(item_table, table.items)
        overlap = count_overlap(item_table, table.items)
        summary['item_table'] = item_table.summary() | overlap
    if users is not None or user_features is not None:
        from pyg_recdcl.io.users import describe_users

        log = source if dataset is None else table
        user_table = describe_users(users, user_features, log, table, reading)
        summary['user_table'] = _user_summary(user_table, table)
    _warn(table, item_table, user_table)
    if as_json:
        return show_json(summary)
    counts = {
        'rows': table.report.rows,
        **table.counts(),
        **summary.get('given_split', {}),
    }
    facts = table.report.details | {name: f'{n:,}' for name, n in counts.items()}
    if span := summary['span']:
        facts['times'] = f'{span["first"]} to {span["last"]}'
    _show_facts(facts, table.report.lines())
    show('', 'The largest users:')
    show_frame(pd.DataFrame(summary['largest_users']))
    show('', 'The first pairs:')
    show_frame(table.to_frame().head())
    for side, described in (('item', item_table), ('user', user_table)):
        if described is not None:
            _show_table(side, described, summary[f'{side}_table'])


def _span(table: 'Interactions') -> dict[str, Any] | None:
    """The first and the last time, as dates in UTC if they are such."""
    import numpy as np

    from pyg_recdcl.io.columns.values import EARLIEST_SECONDS

    time = table.events().time
    if time is None or not len(time := time[np.isfinite(time)]):
        return None
    ends = {'first': float(time.min()), 'last': float(time.max())}
    if ends['last'] >= EARLIEST_SECONDS:
        with suppress(ValueError, OverflowError, OSError):  # Beyond any calendar.
            return {
                name: f'{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}'
                for name, seconds in ends.items()
            }
    return {name: int(end) if end.is_integer() else end for name, end in ends.items()}


def _largest(table: 'Interactions') -> list[dict[str, Any]]:
    """The users with most events. A very large one may be a bot, or all guests."""
    import numpy as np

    events = table.events()
    counts = np.bincount(events.pairs[0])
    top = np.argsort(-counts, kind='stable')[:_NUM_LARGEST]
    return [
        {'user': user, 'events': count, 'share': count / len(events)}
        for user, count in zip(events.users[top].tolist(), counts[top].tolist())
    ]


def _warn(
    log: 'Interactions', items: 'ItemTable | None', users: 'ItemTable | None'
) -> None:
    """Warnings go to standard error, as those of every command do."""
    from pyg_recdcl.io.items.reader import headed

    lines = log.report.lines()
    for heading, table in (('Item table', items), ('User table', users)):
        lines += [] if table is None else headed(heading, table.report.lines())
    note(*(line for line in lines if line.startswith(WARNING)))


def _metadata(
    dataset: str, root: Path | None, items: str | None, features: str | None
) -> 'ItemTable':
    from pyg_recdcl.datasets.catalog import load_dataset

    if items is None:
        raise InputError(
            f'The log of {dataset} has no columns for --item-features. Add --items '
            'metadata, or --items FILE.'
        )
    return load_dataset(dataset, root).read_items(features)


def _read_items(
    source: str,
    items: str | None,
    features: str | None,
    log: 'Interactions',
    reading: dict[str, Any],
) -> 'ItemTable':
    from pyg_recdcl.io.items.reader import items_from_log, read_items

    if items is None:
        return items_from_log(source, features or '', **reading)
    if items == 'metadata' and not Path(items).is_file():
        raise InputError(
            'Only a named dataset has metadata of its own. Give --items a file.'
        )
    item_col = log.report.details.get('item column')
    return read_items(items, features, item_col, known_ids=log.items)


def _user_summary(table: 'ItemTable', log: 'Interactions') -> dict[str, Any]:
    """The summary of an item table, in the words for users."""
    from pyg_recdcl.io.items.reader import count_overlap

    def reworded(entries: dict[str, Any]) -> dict[str, Any]:
        return {key.replace('item', 'user'): value for key, value in entries.items()}

    summary = reworded(table.summary() | count_overlap(table, log.users))
    return summary | {'details': reworded(summary['details'])}


def _show_facts(facts: dict[str, str], lines: list[str]) -> None:
    show(*(f'{name:13} {value}' for name, value in facts.items()))
    show(*(line for line in lines if not line.startswith(WARNING)))


def _show_table(side: str, table: 'ItemTable', summary: dict[str, Any]) -> None:
    import pandas as pd

    counts = {name: f'{summary[name]:,}' for name in ('rows', f'{side}s', 'matched')}
    show('', f'The {side} table:')
    _show_facts(summary['details'] | counts, table.report.lines())
    show('')
    columns = [(name, kind, table.example(name)) for name, kind in table.kinds.items()]
    show_frame(pd.DataFrame(columns, columns=['column', 'kind', 'example']))


def datasets(
    name: Annotated[str | None, typer.Argument(help='A dataset to download.')] = None,
    root: flags.Root = None,
    as_json: flags.Json = False,
) -> None:
    """List the named datasets, or download one."""
    from pyg_recdcl._options import refuse_unknown
    from pyg_recdcl.datasets import catalog
    from pyg_recdcl.datasets.base import default_root

    root = root or default_root()
    if name is None:
        if as_json:
            return show_json({'root': str(root), 'datasets': catalog.DESCRIPTIONS})
        show(*(f'{name:22}{about}' for name, about in catalog.DESCRIPTIONS.items()))
        return note(f'Downloads go to {root}.')
    if not catalog.is_dataset_name(name):
        refuse_unknown([name.lower()], catalog.DESCRIPTIONS, 'dataset')
    counts = catalog.load_dataset(name, root).table.counts()
    if as_json:
        return show_json({'name': name, **counts})
    show(f'{name}: ' + ', '.join(f'{n:,} {what}' for what, n in counts.items()))
