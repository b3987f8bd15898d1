import copy

import pytest
import torch

from pyg_recdcl import RecDCLLoss
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn import BCLLoss, UIBTLoss, UUIILoss
from pyg_recdcl.training import using_threads
from tests import helpers

SHAPES = [(6, 32), (40, 16), (12, 700)]
USERS, ITEMS = torch.tensor([0, 3, 3, 1, 4]), torch.tensor([2, 2, 5, 0, 6])


def sides(shape):
    return [torch.randn(shape, dtype=torch.float64, requires_grad=True) for _ in 'uv']


@pytest.mark.parametrize('shape', SHAPES)
def test_uibt_equals_its_formula(shape):
    z = sides(shape)
    helpers.assert_same_gradients(UIBTLoss(0.3)(*z), helpers.uibt(*z, 0.3), z)


@pytest.mark.parametrize('shape', SHAPES)
@pytest.mark.parametrize(
    'settings', [(1.0, 1e-7, 4, True), (1.0, 1e-7, 4, False), (0.5, 2.0, 2, True)]
)
def test_uuii_equals_its_formula(shape, settings):
    z = sides(shape)
    helpers.assert_same_gradients(
        UUIILoss(*settings)(*z), helpers.uuii(*z, *settings), z
    )


def test_bcl_equals_its_formula_and_then_overwrites_the_history():
    loss = BCLLoss(8, 5, 7, tau=0.3).double()
    user_table, item_table = sides((7, 8))
    user, item = user_table[USERS], item_table[ITEMS]
    before = loss.user_history.clone(), loss.item_history.clone()
    expected = helpers.bcl(
        loss.predictor, user, item, before[0][USERS], before[1][ITEMS], 0.3
    )
    loss.eval()(user, item, USERS, ITEMS)
    assert torch.equal(loss.user_history, before[0])
    ours = loss.train()(user, item, USERS, ITEMS)
    helpers.assert_same_gradients(ours, expected, [user, item, *loss.parameters()])
    assert torch.equal(loss.item_history[ITEMS], item)
    assert torch.equal(loss.user_history[2], before[0][2])


def test_the_head_takes_the_rows_of_a_batch_or_whole_tables():
    head, user, item = RecDCLLoss(8, 6, 7).eval(), torch.randn(6, 8), torch.randn(7, 8)
    expected = head(user[USERS], item[ITEMS], USERS, ITEMS)
    assert head(user, item, USERS, ITEMS) == expected
    with pytest.raises(InputError, match='rows of the batch'):
        head(user[:3], item, USERS, ITEMS)


def test_a_term_of_weight_zero_is_left_out():
    head = RecDCLLoss(8, 5, 7, alpha=0, beta=0, uibt_weight=2)
    terms = head.terms(torch.randn(5, 8), torch.randn(5, 8), USERS, ITEMS)
    assert list(terms) == ['loss', 'uibt']
    assert terms['loss'] == 2 * terms['uibt']
    with pytest.raises(InputError, match='At least one'):
        RecDCLLoss(8, 5, 7, alpha=0, beta=0, uibt_weight=0)


@pytest.mark.parametrize(
    'rows', [torch.zeros(5, 8), torch.ones(5, 8), torch.rand(1, 8)]
)
def test_degenerate_batches_stay_finite(rows):
    head, rows = RecDCLLoss(8, 5, 7), rows.clone().requires_grad_()
    loss = head(rows, rows, USERS[: len(rows)], ITEMS[: len(rows)])
    loss.backward()
    assert loss.isfinite()
    assert rows.grad.isfinite().all()


@pytest.mark.parametrize('dtype', [torch.bfloat16, torch.float16])
def test_half_precision_stays_close_to_float32(dtype):
    head, index = RecDCLLoss(256, 100, 100).eval(), torch.arange(100)
    user, item = torch.randn(2, 100, 256)
    expected = head.terms(user, item, index, index)
    with torch.autocast('cpu', dtype):
        terms = head.terms(user, item, index, index)
    torch.testing.assert_close(terms, expected, rtol=5e-3, atol=2e-3)


@pytest.mark.parametrize('width', [8, 40])
@pytest.mark.parametrize('size', [5, 24, 27])
def test_groups_in_one_batch_equal_a_loop_over_them(size, width):
    head = RecDCLLoss(width, 6, 7, tau=0.4).double()
    looped, count = copy.deepcopy(head), max(1, size // 6)
    columns = (
        *sides((size, width)),
        torch.randint(6, (size,)),
        torch.randint(7, (size,)),
    )
    groups = zip(*(column.tensor_split(count) for column in columns))
    expected = sum(looped(*group) for group in groups) / count
    ours = head.grouped_terms(*columns, group_size=6)['loss']
    helpers.assert_same_gradients(ours, expected, columns[:2])
    helpers.assert_same_weights(head, looped)


@pytest.mark.parametrize('threads', [1, 4])
def test_the_history_keeps_the_last_of_a_nodes_rows_on_any_threads(threads):
    loss, emb = BCLLoss(64, 2, 3, tau=0.5), torch.randn(6000, 64)
    places = torch.arange(6000)
    with using_threads(threads):
        loss(emb, emb, places % 2, places % 3)
    assert loss.user_history.equal(emb[-2:]) and loss.item_history.equal(emb[-3:])
