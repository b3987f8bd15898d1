from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import deliver, note


@flags.with_threads
def explain(
    folder: flags.Folder,
    user: Annotated[str, typer.Option(help='The user whose score is explained.')],
    item: Annotated[str, typer.Option(help='The item whose score is explained.')],
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
) -> None:
    """Show how much each of a user's items, and each signal, adds to a score."""
    from pyg_recdcl import Recommender

    parts = Recommender.load(folder, device).explain(user, item)
    deliver([parts], 'parts', output, as_json, guard_formulas)
    note(f'The parts add up to the score, {parts["contribution"].sum():.6g}.')
