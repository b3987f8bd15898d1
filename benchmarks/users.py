"""What user features add: python -m benchmarks.users DATA OUT STUDY

STUDY is one of these, and each replaces its record:
    design     Strangers' lists on the validation period, under several smoothings.
    strangers  Strangers' lists on the test period, beside recent best-sellers.
    known      The model with and without the table, without the encoder's epochs.

A stranger is a user with a row whose events were all withheld, a fifth at a time. The
targets are all that the user takes in the period.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.records import in_percent, prepare, write_record
from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.signals.history import as_shares
from pyg_recdcl.models.signals.segments import segment_lifts
from pyg_recdcl.pipeline.cuts import Cut, Period
from pyg_recdcl.pipeline.fit.fitting import fit_model
from pyg_recdcl.pipeline.fit.plan import make_plan
from pyg_recdcl.pipeline.fit.runs import RunOptions
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.sources import Source, load_source
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.serving.query.user_scores import UserScores

_FOLDS, _K = 5, 20
_HOUSEHOLDS = (
    'age,income,home_ownership,marital_status,household_size:category,'
    'household_comp,kids_count:category'
)
_KNOWN = {'retail': {}, 'groceries': {'repeats': True}}


def sources(data: str, out: str) -> Iterator[tuple[str, Source]]:
    log = Path(data, 'retail-log/invoices.csv.gz')
    yield 'retail', load_source(log, seeks_time=True, user_features='Country')
    prepare('groceries', data, out)
    table = pd.read_parquet(Path(data, 'groceries/demographics.parquet'))
    yield (
        'groceries',
        load_source(
            Path(out, 'groceries.parquet'),
            seeks_time=True,
            users=table.rename(columns={'household_id': 'user'}),
            user_features=_HOUSEHOLDS,
        ),
    )


def groups(data: InteractionData, users: np.ndarray) -> dict[str, np.ndarray]:
    """Most of Online Retail's users are British, and most households have no row."""
    rows = [data.user_features.profile(user) for user in data.users.ids[users]]
    found = {'all': np.full(len(rows), True)}
    if 'Country' in data.user_features.kinds:
        is_home = [(row or {}).get('Country') == ['United Kingdom'] for row in rows]
        return found | {'abroad': ~np.array(is_home)}
    return found | {'listed': np.array([row is not None for row in rows])}


def difference(without: np.ndarray, with_table: np.ndarray) -> dict:
    """Recall in percent, and the standard error of the paired difference."""
    error = (with_table - without).std(ddof=1) / np.sqrt(len(without))
    values = {'without': without.mean(), 'with': with_table.mean(), 'error': error}
    return {'users': len(without)} | {
        name: round(100 * float(value), 3) for name, value in values.items()
    }


def folds(source: Source, part: int) -> Iterator[tuple]:
    """For each fifth: the scores without it, and its groups, rows and targets."""
    plan = make_plan(source, {'model': 'pop'})
    data, past = plan.data, plan.data.as_of(part)
    past = past.select(past.part == TRAIN)
    user, item = data.pairs_of(part)
    is_listed = data.user_features.ids.find(data.users.ids) >= 0
    fold = torch.from_numpy((data.users.hashes() % _FOLDS).astype(int))
    for number in range(_FOLDS):
        others = past.select(fold[past.pairs[0]] != number)
        model = build_model(plan.settings, *others.shape)
        model.prepare(model.graph(others.graph()))
        scores = UserScores(Fitted(model, plan.settings, {}, others, {}, []))
        is_target = (fold[user] == number) & torch.from_numpy(is_listed)[user]
        users, rows = user[is_target].unique(return_inverse=True)
        targets = torch.zeros(len(users), len(data.items), dtype=torch.bool)
        targets[rows, item[is_target]] = True
        profiles = [scores.listed_profile(u) for u in data.users.ids[users.numpy()]]
        yield scores, groups(data, users.numpy()), profiles, targets


def recall(scores: torch.Tensor, targets: torch.Tensor) -> np.ndarray:
    top = scores.topk(_K).indices.expand(len(targets), -1)
    return (targets.gather(1, top).sum(1) / targets.sum(1)).numpy()


def design(name: str, source: Source) -> dict:
    found: dict[str, list] = {}
    for scores, _, profiles, targets in folds(source, VALID):
        shares = as_shares(scores._segments_of(profiles, [])).to_dense()
        trials = {'best-sellers': scores.popularity}
        for smoothing in (1, 5, 25, None):
            lifts = shares @ segment_lifts(scores.graph, smoothing).T
            trials[str(smoothing or 'estimated')] = scores.popularity * lifts.exp()
        for trial, values in trials.items():
            found.setdefault(trial, []).extend(recall(values, targets))
    return {trial: round(100 * float(np.mean(v)), 3) for trial, v in found.items()}


def strangers(name: str, source: Source) -> dict:
    found: dict[str, list] = {}
    for scores, members, profiles, targets in folds(source, TEST):
        lists = scores.popularity, scores.of_profiles(profiles, [])
        both = np.stack([recall(values, targets) for values in lists])
        for group, is_member in members.items():
            found.setdefault(group, []).append(both[:, is_member])
    found.pop('listed', None)  # Every stranger has a row.
    return {group: difference(*np.hstack(parts)) for group, parts in found.items()}


def known(name: str, source: Source) -> dict:
    settings = _KNOWN[name] | {'epochs': 0}
    results = [
        fit_model(make_plan(variant, settings), RunOptions(), until='test')
        for variant in (replace(source, user_features=None), source)
    ]
    fitted = results[1].fitted
    period = Period.after(Cut(fitted.data, TEST), fitted.model.device)
    both = np.stack([r.by_user[f'recall@{_K}'].numpy() for r in results])
    members = groups(fitted.data, period.evaluator.users.numpy())
    return {
        'valid': [in_percent(r.fitted.report['valid']) for r in results],
        'weight': fitted.model.blend_weights['segments'],
        'test': {group: difference(*both[:, at]) for group, at in members.items()},
    }


def main(data: str, out: str, study: str) -> None:
    measure = {'design': design, 'strangers': strangers, 'known': known}[study]
    results = {}
    for name, source in sources(data, out):
        results[name] = measure(name, source)
        print(name, results[name], flush=True)
    command = f'python -m benchmarks.users DATA OUT {study}'
    write_record(f'users-{study}', command, results)


if __name__ == '__main__':
    main(*sys.argv[1:])
