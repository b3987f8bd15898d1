"""Whether a model beats the simple lists, in words."""

from collections.abc import Mapping

from pyg_recdcl.evaluation.review import MODEL, Review

LIST_NAMES = {
    MODEL: 'this model',
    'pop': 'all-time best-sellers',
    'recent-pop': 'recent best-sellers',
    'own-purchases': "each customer's own purchases",
}
_RANKERS = {
    'stage one': 'the blend of signals alone',
    'linear': 'a linear ranker',
    'hidden layer': 'a ranker with a hidden layer',
}


def ranker_in_words(kinds: Mapping[str, str]) -> str:
    """Says what orders the served lists, and what was tested if that is another."""
    names = _RANKERS | {k: f'a simple list ({v})' for k, v in LIST_NAMES.items()}
    served, tested = kinds['served'], kinds['tested']
    text = f'Recommendations are ordered by {names[served]}'
    if served not in _RANKERS:
        text += ', which beat the learned ranker on the latest held-out pairs'
    if tested != served:
        text += f'. The scores are those of {names[tested]}'
    return f'{text}.'


def verdict(review: Review | None) -> str:
    """Judged against the best simple list, by the interval of the paired difference."""
    if review is None:
        return (
            'No purchases were held out, so it is unknown whether the model beats the '
            'simple lists. Train it with a split to find out.'
        )
    lists = review['lists']
    rival = max(
        (name for name in lists if name != MODEL), key=lambda n: lists[n]['recall'][0]
    )
    lead, margin = lists[rival]['lead']
    outcome = (
        'The model beats the simple lists'
        if lead > margin
        else 'The model does worse than a simple list'
        if lead < -margin
        else 'The model cannot be told apart from a simple list on this data'
    )
    caveat = (
        ' These purchases also chose its settings, which flatters it.'
        if review['part'] == 'valid'
        else ''
    )
    ours, theirs = (lists[name]['recall'][0] for name in (MODEL, rival))
    return (
        f"{outcome}: its top 20 finds {ours:.1%} of a customer's held-out items, "
        f'against {theirs:.1%} for {LIST_NAMES.get(rival, rival)}.{caveat}'
    )
