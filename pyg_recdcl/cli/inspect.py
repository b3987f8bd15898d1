"""The commands inspect and datasets, which look at data before any training."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl._messages import WarningNote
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

    from pyg_recdcl.io.items.reader import (
        check_overlap,
        count_overlap,
        describe,
        features_in_log,
    )
    from pyg_recdcl.io.reader import make_request, read_table

    reading = flags.pick(options, ReadOptions)
    dataset = None
    if not _is_dataset(source):
        checked = ReadOptions.create(reading)
        request = make_request(checked, False, seeks_time=checked.time is not False)
        request.features = features_in_log(items, item_features, users, user_features)
        table = read_table(source, valid, test, request)
    else:
        from pyg_recdcl.pipeline.inputs.sources import load_source

        loaded = load_source(
            source, valid=valid, test=test, seeks_time=True, root=root, **reading
        )
        table, dataset = loaded.table, loaded.dataset
    summary = table.summary()
    summary.update(span=_span(table), largest_users=_largest(table))
    tables = {}
    for noun, side, features, ids in (
        ('item', items, item_features, table.items),
        ('user', users, user_features, table.users),
    ):
        if side is None and features is None:
            continue
        if noun == 'item' and dataset is not None and side in (None, 'metadata'):
            described = _metadata(dataset, root, side, features)
        elif side == 'metadata' and noun == 'item' and not Path(side).is_file():
            raise InputError(
                'Only a named dataset has metadata of its own. Give --items a file.'
            )
        else:
            described = describe(noun, side, features, table, reading.get('encoding'))
        described.report.notes += check_overlap(described, ids)
        summary[f'{noun}_table'] = described.summary() | count_overlap(described, ids)
        tables[noun] = described
    _warn(table, tables)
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
    for noun, described in tables.items():
        _show_table(noun, described, summary[f'{noun}_table'])


def _is_dataset(source: str) -> bool:
    if source == '-' or Path(source).is_file():  # Spares the seconds that torch takes.
        return False
    from pyg_recdcl.pipeline.inputs.sources import names_a_dataset

    return names_a_dataset(source)


def _span(table: 'Interactions') -> dict[str, Any] | None:
    """The first and the last time, as dates in UTC if they are such."""
    import numpy as np

    from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS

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


def _warn(log: 'Interactions', tables: dict[str, 'ItemTable']) -> None:
    """Warnings go to standard error, as those of every command do."""
    from pyg_recdcl.io.items.reader import headed

    lines = log.report.lines()
    for noun, table in tables.items():
        lines += headed(f'{noun.capitalize()} table', table.report.lines())
    note(*(line for line in lines if isinstance(line, WarningNote)))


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


def _show_facts(facts: dict[str, str], lines: list[str]) -> None:
    show(*(f'{name:13} {value}' for name, value in facts.items()))
    show(*(line for line in lines if not isinstance(line, WarningNote)))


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
