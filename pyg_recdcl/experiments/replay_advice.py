"""What a replay says about how often to update, and when to train anew."""

import pandas as pd

from pyg_recdcl.experiments.replaying import LEFT_ALONE, TRAINED_ANEW, UPDATED

_WORTHWHILE = 0.05  # A smaller share of the recall is within the noise of a few days.


def mean_recall(table: pd.DataFrame) -> dict[str, float]:
    """Over all lists, for each line that ran through the whole replay."""
    lines = table.drop(columns='users').dropna(axis=1)
    return (lines.mul(table['users'], axis=0).sum() / table['users'].sum()).to_dict()


def advice(table: pd.DataFrame) -> list[str]:
    return [_on_lists(table), _on_updating(table), *_on_training(table)]


def _on_lists(table: pd.DataFrame) -> str:
    recall = mean_recall(table)
    lists = recall.keys() - {UPDATED, LEFT_ALONE, TRAINED_ANEW}
    best = max(sorted(lists), key=recall.__getitem__)
    text = (
        f'Updated every {table.attrs["every"]}, the model has a recall@20 of '
        f'{recall[UPDATED]:.1%}. The best simple list, {best}, has {recall[best]:.1%}.'
    )
    if recall[best] > recall[UPDATED]:
        text += f' Try --horizon {table.attrs["every"]}, or --model recdcl-hybrid.'
    return text


def _on_updating(table: pd.DataFrame) -> str:
    """Finds the period from which the model left alone stays behind, summed so far."""
    so_far = table[[UPDATED, LEFT_ALONE]].mul(table['users'], axis=0).cumsum()
    keeps_up = so_far[LEFT_ALONE] >= (1 - _WORTHWHILE) * so_far[UPDATED]
    text = f'Without updates, it has {mean_recall(table)[LEFT_ALONE]:.1%}'
    if keeps_up.iloc[-1]:
        return f'{text}, so one update in {_count(len(table))} would have been enough.'
    last = len(table) - int(keeps_up[::-1].argmax()) if keeps_up.any() else 1
    return (
        f'{text}, and loses over {_WORTHWHILE:.0%} of the recall after '
        f'{_count(last)}: update at least that often.'
    )


def _on_training(table: pd.DataFrame) -> list[str]:
    if not len(later := table.dropna()):
        return []
    recall, age = mean_recall(later), _count(len(table) - len(later))
    text = (
        f'Trained anew after {age}, it has {recall[TRAINED_ANEW]:.1%} from there on, '
        f'against {recall[UPDATED]:.1%}'
    )
    if recall[TRAINED_ANEW] > (1 + _WORTHWHILE) * recall[UPDATED]:
        return [f'{text}: train anew at least that often.']
    return [f'{text}: updates alone are enough for at least that long.']


def _count(periods: int) -> str:
    return f'{periods} period{"s" * (periods != 1)}'
