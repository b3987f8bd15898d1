from pathlib import Path

import pytest
import torch

from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError

BUNDLE, FOLDER = Bundle('thing', 1), Path('folder')
TENSORS = {
    'table': torch.arange(6000.0).view(-1, 3),
    'empty': torch.zeros(0, 4),
    'number': torch.tensor(-1),
    'flags': torch.tensor([True, False]),
    'bytes': torch.tensor([200], dtype=torch.uint8),
    'half': torch.tensor([0.5], dtype=torch.float16),
}


@pytest.fixture
def file():
    FOLDER.mkdir()
    BUNDLE.write(FOLDER, TENSORS, {})
    return BUNDLE.files(FOLDER)[1]


def test_tensors_neither_change_their_file_nor_need_it_to_stay(file):
    before = file.read_bytes()
    changed, kept = (BUNDLE.read(FOLDER)[0] for _ in range(2))
    changed['table'].zero_()
    assert file.read_bytes() == before
    BUNDLE.write(FOLDER, {'table': torch.ones(1)}, {})
    assert not file.exists()
    torch.testing.assert_close(kept, TENSORS, rtol=0, atol=0)


def test_tensors_that_were_read_outlast_overwriting_in_place(file):
    tensors, _ = BUNDLE.read(FOLDER)
    file.write_bytes(bytes(file.stat().st_size))
    torch.testing.assert_close(tensors, TENSORS, rtol=0, atol=0)


@pytest.mark.parametrize(
    'harm',
    [
        lambda content: b'',
        lambda content: content[:-1],
        lambda content: content + b'\0',
        lambda content: content[:-1] + b'\x55',
        lambda content: b'\xff' * 8 + content[8:],
        lambda content: content.replace(b'"F32"', b'"X32"'),
        lambda content: content.replace(b'[2000,3]', b'[9000,3]'),
        lambda content: content.replace(b'"shape"', b'"shope"'),
    ],
)
def test_a_damaged_file_is_refused(file, harm):
    file.write_bytes(harm(file.read_bytes()))
    with pytest.raises(InputError, match='is damaged'):
        BUNDLE.read(FOLDER)


MIXED = {
    'flags': torch.tensor([True, False, True]),
    'table': torch.arange(48.0).view(3, 16),
    'narrow': torch.arange(5, dtype=torch.int16),
    'scalar': torch.tensor(0.5, dtype=torch.float64),
    'none': torch.zeros(0, 4),
    'odd "name" é': torch.arange(7),
    'bytes': torch.arange(64, dtype=torch.uint8),
}


def test_every_tensor_is_read_to_the_start_of_a_cache_line():
    FOLDER.mkdir()
    tensors = MIXED | {'view': MIXED['table'][1:]}
    BUNDLE.write(FOLDER, tensors, {})
    read, _ = BUNDLE.read(FOLDER)
    torch.testing.assert_close(read, tensors, rtol=0, atol=0)
    assert {tensor.data_ptr() % 64 for tensor in read.values()} == {0}


def test_the_tensors_get_the_permissions_of_any_new_file(file):
    Path('other').touch()
    assert file.stat().st_mode == Path('other').stat().st_mode
