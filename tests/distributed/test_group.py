"""NCCL cannot run here, so a mock stands for a backend that takes no CPU tensors."""

import pytest
import torch
import torch.distributed as dist

from pyg_recdcl.distributed.group import ProcessGroup, backend_device


@pytest.mark.parametrize(
    ('config', 'device', 'expected'),
    [
        ('cuda:nccl', 'cpu', 'cuda'),
        ('cuda:nccl', 'cuda:1', 'cuda:1'),
        ('cpu:gloo,cuda:nccl', 'cpu', 'cpu'),
        ('cuda:gloo,cpu:gloo', 'mps', 'cpu'),
    ],
)
def test_a_tensor_moves_only_if_the_backend_needs_it(
    monkeypatch, config, device, expected
):
    monkeypatch.setattr(dist, 'get_backend_config', lambda group: config)
    assert backend_device(torch.device(device)) == torch.device(expected)


class OnGpu(torch.Tensor):
    pass


def test_collectives_in_an_nccl_group_use_the_gpu_and_answer_on_the_cpu(monkeypatch):
    def to(tensor, device):
        assert device == torch.device('cuda')
        return tensor.clone().as_subclass(OnGpu)

    def all_reduce(tensor, operation):
        assert isinstance(tensor, OnGpu)
        tensor.add_(5) if operation == dist.ReduceOp.SUM else tensor.clamp_(min=5)

    def broadcast(tensor, rank):
        assert isinstance(tensor, OnGpu)
        if rank == 1:
            tensor.fill_(5)

    monkeypatch.setattr(dist, 'get_backend_config', lambda group: 'cuda:nccl')
    monkeypatch.setattr(dist, 'all_reduce', all_reduce)
    monkeypatch.setattr(dist, 'broadcast', broadcast)
    monkeypatch.setattr(torch.Tensor, 'to', to)
    group, values = ProcessGroup(0, 2), torch.tensor([1, 2])
    group.all_sum(values)
    assert values.tolist() == [6, 7]
    assert group.all_max(3) == 5
    assert group.all_gather(torch.ones(1, 1), 3).tolist() == [[1, 5, 5]]
