import pytest
import torch
from safetensors.torch import load_file

from pyg_recdcl.data.tensor_file import read_tensors, write_tensors

TENSORS = {
    'flags': torch.tensor([True, False, True]),
    'table': torch.arange(48.0).view(3, 16),
    'narrow': torch.arange(5, dtype=torch.int16),
    'scalar': torch.tensor(0.5, dtype=torch.float64),
    'none': torch.zeros(0, 4),
    'odd "name" é': torch.arange(7),
    'bytes': torch.arange(64, dtype=torch.uint8),
}


def test_safetensors_itself_reads_what_is_written(tmp_path):
    write_tensors(tmp_path / 'file', TENSORS)
    torch.testing.assert_close(load_file(tmp_path / 'file'), TENSORS, rtol=0, atol=0)


@pytest.mark.parametrize('mapped', [False, True])
def test_every_tensor_is_read_to_the_start_of_a_cache_line(tmp_path, mapped):
    write_tensors(tmp_path / 'file', TENSORS)
    read = read_tensors(tmp_path / 'file', mapped)
    torch.testing.assert_close(read, TENSORS, rtol=0, atol=0)
    assert {tensor.data_ptr() % 64 for tensor in read.values()} == {0}
