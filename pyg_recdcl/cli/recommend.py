from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError


def recommend(
    folder: flags.Folder,
    user: Annotated[list[str] | None, typer.Option(help='A user; repeatable.')] = None,
    everyone: Annotated[bool, typer.Option('--all', help='Every user.')] = False,
    k: flags.K = 10,
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
) -> None:
    """List the best items for users."""
    if bool(user) == everyone:
        raise InputError('Say whom to recommend to, by one of --user ID and --all.')
    from pyg_recdcl import Recommender

    frames = Recommender.load(folder, device).iter_recommend(user or None, k)
    deliver(frames, 'recommendations', output, as_json, guard_formulas)
