"""Whether a model beats the simple lists, in words."""

from collections.abc import Mapping

from pyg_recdcl.evaluation.review import MODEL, Review
from pyg_recdcl.pipeline.reports import Check, Report
from pyg_recdcl.pipeline.update.status import SIMPLE_LISTS, lead_over

LIST_NAMES = {MODEL: 'this model', **SIMPLE_LISTS}
_PERIODS = {'test': 'test', 'valid': 'validation'}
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
        text += ', which beat the learned ranker on the latest purchases'
    if tested != served:
        text += f'. The scores are those of {names[tested]}'
    return f'{text}.'


def verdict(review: Review | None) -> str:
    """Judged against the best simple list, by the interval of the paired difference."""
    if review is None:
        return (
            'No purchases were held back, so it is unknown whether the model beats the '
            'simple lists. Train it with a split to find out.'
        )
    recall = {name: scores['recall'][0] for name, scores in review['lists'].items()}
    rival = _best_rival(recall)
    return (
        f'{_outcome(*review["lists"][rival]["lead"])}: its top 20 finds '
        f"{recall[MODEL]:.1%} of a customer's purchases that it had not seen, against "
        f'{recall[rival]:.1%} for {LIST_NAMES.get(rival, rival)}.'
        f'{_caveat(review["part"])}'
    )


def horizon_check(report: Report) -> tuple[str, Check] | None:
    """The part, and the scores of lists that were updated at the horizon."""
    horizon = report.get('horizon')
    if horizon and horizon['test']:
        return 'test', horizon['test']
    if horizon and horizon['valid']:
        return 'valid', horizon['valid']
    return None


def horizon_verdict(part: str, check: Check, span: str | None) -> str:
    recall = check['recall']
    rival = _best_rival(recall)
    lead, error = lead_over(rival, check)
    return (
        f'{_outcome(lead, 2 * error)} when it is updated every {span}: in the '
        f'{_PERIODS[part]} period its top 20 finds {recall[MODEL]:.1%} of what a '
        f'customer takes before the next update, against {recall[rival]:.1%} for '
        f'{LIST_NAMES.get(rival, rival)}.{_caveat(part)}'
    )


def _best_rival(recall: Mapping[str, float]) -> str:
    return max((name for name in recall if name != MODEL), key=recall.__getitem__)


def _outcome(lead: float, margin: float) -> str:
    if lead > margin:
        return 'The model beats the simple lists'
    if lead < -margin:
        return 'The model does worse than a simple list'
    return 'The model cannot be told apart from a simple list on this data'


def _caveat(part: str) -> str:
    if part == 'valid':
        return ' These purchases also chose its settings, which flatters it.'
    return ''
