from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_json


def rollback(folder: flags.Folder, as_json: flags.Json = False) -> None:
    """Restore the save before the last update or training."""
    from pyg_recdcl import Recommender

    recommender = Recommender.rollback(folder)
    users, items = len(recommender.users_), len(recommender.items_)
    updates = len(recommender.report_.get('updates', []))
    if as_json:
        return show_json(
            {'users': users, 'items': items, 'updates': updates, 'out': folder}
        )
    show(
        f'Restored the previous save in {folder}: {users:,} users and {items:,} items, '
        f'{updates:,} update(s) after its training.'
    )
