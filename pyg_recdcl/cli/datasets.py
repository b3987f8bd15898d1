from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_json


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
