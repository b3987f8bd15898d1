"""A few users' best items of stage one, without reading every item's vectors."""

from typing import NamedTuple

import numpy as np
import torch

from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.term_set import TermSet, UserTerms
from pyg_recdcl.ops.byte_table import ByteTable, to_bytes
from pyg_recdcl.ops.mask import Mask

_ROUNDING = 1e-4  # More than float32 loses in a product of unit vectors.
_TINY = 1e-12  # The least norm that a cosine divides by.
_LIKELY_ERROR = 0.1  # As a share of the bound on the error.
_LOWEST = np.finfo(np.float32).min  # Only forbidden items score lower.
_MOST_SHARE = 0.25  # Of all items. Past it, scoring them all is quicker.


class Best(NamedTuple):
    """Some users' best items in order, with their scores and ``[users, items, terms]``
    features."""

    items: np.ndarray
    scores: np.ndarray
    features: np.ndarray


class _Users(NamedTuple):
    """The users of a query. ``vectors`` has a matrix for each inner product, which
    ``joined`` sets side by side, and ``norms`` a column. A term is its inner product
    times the user's ``factors`` and the item's."""

    user_terms: UserTerms
    weights: np.ndarray
    vectors: list[np.ndarray]
    joined: np.ndarray
    norms: np.ndarray
    factors: np.ndarray


class Screen:
    r"""Bounds every item's score from above, with both sides' vectors rounded to
    bytes, and then scores only the items with the highest bounds. Once the last of the
    best beats all other bounds, the result is that of scoring every item.

    If rounding moves :math:`x` by :math:`a` and :math:`y` by :math:`b`, it moves their
    product by at most :math:`\|a\| (\|y\| + \|b\|) + \|x\| \|b\|`. A cosine and
    the product of the same vectors share one pass.
    """

    def __init__(self, term_set: TermSet, blend: Blend) -> None:
        self._has_sparse_terms = bool(term_set.neighbor_terms or term_set.own_terms)
        self._weights = blend(UserTerms(term_set, term_set.keep_histories())).numpy()
        bases = {c: term.product or term for c, term in term_set.vector_terms.items()}
        products = list({id(term): term for term in bases.values()}.values())
        self._embeds = [product.embed for product in products]
        tables = {id(p.item_emb): ByteTable(p.item_emb.detach()) for p in products}
        self._tables = [tables[id(product.item_emb)] for product in products]
        self._widths = np.array([product.item_emb.size(1) for product in products])
        self._starts = self._widths.cumsum() - self._widths

        # Terms without vectors point to an extra column of ones.
        self._product_of = np.full(len(term_set.terms), len(products))
        self._is_cosine = np.zeros(len(term_set.terms), dtype=bool)
        factors = np.ones((len(term_set.terms), term_set.graph.num_items), np.float32)
        for column, base in bases.items():
            at = self._product_of[column] = [p is base for p in products].index(True)
            if term_set.vector_terms[column].product is not None:
                self._is_cosine[column] = True
                factors[column] = 1 / self._tables[at].norm.clip(min=_TINY)
        self._item_columns = term_set.item_columns.numpy()
        self._item_values = term_set.item_values.numpy().T.copy()
        factors[self._item_columns] = self._item_values
        self._factors = factors.T.copy()

        # For each product: its terms, their items' factors, and the bound's norms.
        self._columns = [
            (self._product_of == n).nonzero()[0] for n in range(len(products))
        ]
        self._steps = [factors[c] * t.step for c, t in zip(self._columns, self._tables)]
        self._norms = [
            np.stack([t.norm + t.error, t.error + _ROUNDING * t.norm]) / t.step
            for t in self._tables
        ]

    @np.errstate(all='ignore')  # Scores that are not finite give no result.
    def best(self, user_terms: UserTerms, k: int, mask: Mask) -> Best | None:
        """The ``k`` best items among those that the ``mask`` leaves. It is
        :obj:`None` if the bounds leave too many candidates, or if the last item ties
        with the next."""
        most = _MOST_SHARE * len(self._factors)
        if k >= most:
            return None
        users = self._users(user_terms)
        rough, margin = self._rough_scores(users)
        if not np.isfinite(rough.sum()):
            return None
        mask.apply(rough)
        bounds, row = rough + margin, np.arange(len(rough))[:, None]
        # Rough scores are far more exact than their bounds, so the exact k-th score is
        # seldom below this cut. If it is, it becomes the cut of a second try.
        rough -= _LIKELY_ERROR * margin
        rough.partition(-k, axis=1)
        cuts = np.maximum(rough[:, -k], _LOWEST)
        for _ in range(2):
            found = [(own >= cut).nonzero()[0] for own, cut in zip(bounds, cuts)]
            if max(map(len, found)) > most:
                break
            items, features = self._features(users, found, k + 1)
            scores = (features @ users.weights[:, :, None])[:, :, 0]
            scores[items < 0] = -np.inf
            places = (-scores).argsort(axis=1)[:, : k + 1]
            scores = scores[row, places]
            last = scores[:, k - 1]
            if (last <= scores[:, k]).any():
                break
            if (last >= cuts).all():
                places = places[:, :k]
                return Best(items[row, places], scores[:, :k], features[row, places])
            cuts = last
        return None

    def _users(self, user_terms: UserTerms) -> _Users:
        history = user_terms.history
        assert history.users is not None
        vectors = [history.derived(embed).numpy() for embed in self._embeds]
        joined = np.concatenate(vectors, axis=1)
        norms = np.sqrt(np.add.reduceat(joined * joined, self._starts, axis=1))
        of_terms = norms.take(self._product_of, axis=1, mode='clip')
        factors = np.where(self._is_cosine, 1 / np.maximum(of_terms, _TINY), 1)
        weights = self._weights[history.users.numpy()]
        return _Users(user_terms, weights, vectors, joined, norms, factors)

    def _rough_scores(self, users: _Users) -> tuple[np.ndarray, np.ndarray]:
        """All items' scores from the bytes, and how far off each can be."""
        rounded, steps, errors = to_bytes(users.joined, self._widths)
        # The passes come together, since each pushes all else out of the cache.
        products = [
            table.products(rounded[:, start : start + width])
            for table, start, width in zip(self._tables, self._starts, self._widths)
        ]
        weights = users.weights * users.factors
        lengths = np.array([errors / steps, users.norms / steps]).T
        rough = weights[:, self._item_columns].dot(self._item_values)
        margin = np.zeros(rough.shape, np.float32)
        for n, columns in enumerate(self._columns):
            scale = (weights[:, columns] * steps[:, n, None]).dot(self._steps[n])
            rough += scale * products[n]
            margin += np.abs(scale, out=scale) * lengths[n].dot(self._norms[n])
        if self._has_sparse_terms:
            users.user_terms.add_sparse_terms(
                *map(torch.from_numpy, (rough, users.weights))
            )
        return rough, margin

    def _features(
        self, users: _Users, found: list[np.ndarray], least_width: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each user's items in a row that is padded with -1, and their exact terms."""
        items = np.full((len(found), max(least_width, *map(len, found))), -1)
        products = np.ones((*items.shape, len(self._tables) + 1), np.float32)
        for row, own in enumerate(found):
            items[row, : len(own)] = own
            for n, (vectors, table) in enumerate(zip(users.vectors, self._tables)):
                products[row, : len(own), n] = table.exact.take(own, 0).dot(
                    vectors[row]
                )
        features = products.take(self._product_of, axis=2) * users.factors[:, None]
        features *= self._factors.take(items, axis=0)
        if self._has_sparse_terms:
            sparse = users.user_terms.sparse_features(
                torch.from_numpy(items.clip(min=0))
            )
            for column, values in sparse.items():
                features[:, :, column] = values.numpy()
        return items, features
