from pathlib import Path
from typing import Any

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_frame, show_json
from pyg_recdcl.io.options import ReadOptions


@flags.with_options({'Reading': ReadOptions})
def inspect(
    source: flags.Source,
    valid: flags.Valid = None,
    test: flags.Test = None,
    root: flags.Root = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Show how a source is understood, and what is dropped from it."""
    from pyg_recdcl.io.reader import make_request, read_table

    reading = flags.pick(options, ReadOptions)
    if source == '-' or Path(source).is_file():  # Spares the seconds that torch takes.
        checked = ReadOptions.create(reading)
        request = make_request(checked, False, seeks_time=checked.time is not False)
        table = read_table(source, valid, test, request)
    else:
        from pyg_recdcl.pipeline.sources import load_source

        table = load_source(
            source, valid=valid, test=test, seeks_time=True, root=root, **reading
        ).table
    summary = table.summary()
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
