from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_frame, show_json
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.options import ReadOptions

if TYPE_CHECKING:
    from pyg_recdcl.io.items.table import ItemTable


@flags.with_options({'Reading': ReadOptions})
def inspect(
    source: flags.Source,
    valid: flags.Valid = None,
    test: flags.Test = None,
    items: flags.Items = None,
    item_features: flags.ItemFeatures = None,
    root: flags.Root = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Show how a source is understood, and what is dropped from it."""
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
    item_table = None
    if items is not None or item_features is not None:
        from pyg_recdcl.io.items.reader import check_overlap, count_overlap

        if dataset is not None and items in (None, 'metadata'):
            item_table = _metadata(dataset, root, items, item_features)
        else:
            item_col = table.report.details.get('item column')
            item_table = _read_items(source, items, item_features, item_col, reading)
        item_table.report.notes += check_overlap(item_table, table.items)
        overlap = count_overlap(item_table, table.items)
        summary['item_table'] = item_table.summary() | overlap
    if as_json:
        return show_json(summary)
    counts = {
        'rows': table.report.rows,
        **table.counts(),
        **summary.get('given_split', {}),
    }
    facts = table.report.details | {name: f'{n:,}' for name, n in counts.items()}
    show(*(f'{name:14}{value}' for name, value in facts.items()))
    show(*table.report.lines(), '', 'The first pairs:')
    show_frame(table.to_frame().head())
    if item_table is not None:
        _show_items(item_table, overlap['matched'])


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
    item_col: str | None,
    reading: dict[str, Any],
) -> 'ItemTable':
    from pyg_recdcl.io.items.reader import items_from_log, read_items

    if items is None:
        return items_from_log(source, features or '', **reading)
    if items == 'metadata' and not Path(items).is_file():
        raise InputError(
            'Only a named dataset has metadata of its own. Give --items a file.'
        )
    return read_items(items, features, item_col)


def _show_items(table: 'ItemTable', matched: int) -> None:
    import pandas as pd

    counts = {'rows': table.report.rows, 'items': len(table), 'matched': matched}
    facts = table.report.details | {name: f'{n:,}' for name, n in counts.items()}
    show('', 'The item table:', *(f'{name:14}{value}' for name, value in facts.items()))
    show(*table.report.lines(), '')
    columns = [(name, kind, table.example(name)) for name, kind in table.kinds.items()]
    show_frame(pd.DataFrame(columns, columns=['column', 'kind', 'example']))
