"""Times and profiles work that a device may do after the call has returned."""

import statistics
import time
from collections.abc import Callable

import torch
from torch.autograd import DeviceType
from torch.profiler import ProfilerActivity, profile

from benchmarks.contenders import Work
from benchmarks.gpu.pieces import Job, Record

# The warm-up outlasts the eager steps that come before a step is captured.
_WARM_UP_CALLS, _ROUNDS, _ROUND_SECONDS, _MOST_CALLS = 8, 7, 0.2, 200
_PROFILED_CALLS, _PROFILED_NAMES = 5, 15


def time_calls(
    work: Work, job: Job, after_round: Callable[[], object] = lambda: None
) -> Record:
    """The milliseconds of a call in the median round, and in the extreme ones. The
    host waits for the device only at a round's end, as it does in training."""

    def seconds_per_call(calls: int) -> float:
        _synchronize(job)
        started = time.perf_counter()
        for _ in range(calls):
            work()
        _synchronize(job)
        seconds = time.perf_counter() - started
        after_round()
        return seconds / calls

    seconds_per_call(_WARM_UP_CALLS)
    calls = min(int(_ROUND_SECONDS / seconds_per_call(2)) + 1, _MOST_CALLS)
    calls, rounds = (1, 2) if job.smoke else (calls, _ROUNDS)
    ms = [1e3 * seconds_per_call(calls) for _ in range(rounds)]
    return {
        'ms': round(statistics.median(ms), 4),
        'ms_range': [round(min(ms), 4), round(max(ms), 4)],
    }


def profile_calls(work: Work, job: Job) -> Record:
    """What one call spends on the host and on the device, and on what."""
    kinds = {'host': ProfilerActivity.CPU}
    if job.device != 'cpu':
        kinds['device'] = ProfilerActivity.CUDA
    calls = 1 if job.smoke else _PROFILED_CALLS
    with profile(activities=list(kinds.values()), acc_events=True) as profiler:
        for _ in range(calls):
            work()
        _synchronize(job)
    spent: dict[str, list] = {kind: [] for kind in kinds}
    for event in profiler.key_averages():
        if event.device_type == DeviceType.CPU:
            spent['host'].append((event.self_cpu_time_total, event.count, event.key))
        elif not event.is_user_annotation:  # Those span kernels that count already.
            kernel = (event.self_device_time_total, event.count, event.key)
            spent['device'].append(kernel)
    return {kind: _summary(events, calls) for kind, events in spent.items()}


def _summary(events: list[tuple[float, int, str]], calls: int) -> Record:
    rows = [
        {'name': name[:120], 'ms': round(us / calls / 1e3, 4), 'count': count / calls}
        for us, count, name in sorted(events, reverse=True)
    ]
    return {
        'ms': round(sum(row['ms'] for row in rows), 4),
        'count': round(sum(row['count'] for row in rows), 1),
        'largest': rows[:_PROFILED_NAMES],
    }


def peak_memory(job: Job) -> Record:
    """The most that this process's tensors have taken on a GPU."""
    if job.device == 'cpu':
        return {}
    return {'peak_gpu_gb': round(torch.cuda.max_memory_allocated() / 1e9, 2)}


def _synchronize(job: Job) -> None:
    if job.device != 'cpu':
        torch.cuda.synchronize()
