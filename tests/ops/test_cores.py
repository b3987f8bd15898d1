import math
from types import SimpleNamespace

import pytest

from pyg_recdcl.ops import cores

V1 = '4:memory:/other\n2:cpu,cpuacct:/docker/abc\n'


@pytest.mark.parametrize(
    ('membership', 'files', 'expected'),
    [
        ('0::/\n', {'cpu.max': '150000 100000\n'}, 1.5),
        ('0::/\n', {'cpu.max': 'max 100000\n'}, math.inf),
        ('0::/a/b\n', {'a/cpu.max': '200000 100000', 'a/b/cpu.max': 'max 100000'}, 2),
        ('0::/a/b\n', {'a/cpu.max': '400000 100000', 'a/b/cpu.max': '5000 5000'}, 1),
        ('0::/a\n', {'other/cpu.max': '100000 100000'}, math.inf),
        (V1, {'cpu/cpu.cfs_quota_us': '300\n', 'cpu/cpu.cfs_period_us': '100\n'}, 3),
        (V1, {'cpu/cpu.cfs_quota_us': '-1', 'cpu/cpu.cfs_period_us': '100'}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_the_quota_is_the_tightest_above_the_process(
    tmp_path, membership, files, expected
):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    if membership:
        (tmp_path / 'self').write_text(membership)
    assert cores.quota(tmp_path, tmp_path / 'self') == expected


def test_free_cores_are_idle_or_ours_and_only_those_allowed(monkeypatch):
    def machine(clock, own, idle):
        times = [SimpleNamespace(idle=seconds) for seconds in idle]
        monkeypatch.setattr(cores.psutil, 'cpu_times', lambda percpu: times)
        clocks = SimpleNamespace(perf_counter=lambda: clock, process_time=lambda: own)
        monkeypatch.setattr(cores, 'time', clocks)

    monkeypatch.setattr(cores, 'allowed_cores', lambda: [0, 1, 2])
    machine(10, 5, [1, 1, 1, 1])
    free = cores.FreeCores()
    machine(12, 7, [1, 1, 2, 3])
    assert free() == 1.5
    machine(13, 10, [1, 1, 2, 4])
    assert free() == 3
