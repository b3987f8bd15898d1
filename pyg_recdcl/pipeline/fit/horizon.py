"""The horizon: how long lists are used before the next update."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from pyg_recdcl._durations import SECONDS_IN, format_duration, parse_duration
from pyg_recdcl._messages import logger
from pyg_recdcl._options import spell
from pyg_recdcl._pairs import VALID
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.period_model import PeriodModel
from pyg_recdcl.models.registry import spec_for
from pyg_recdcl.pipeline.advance import advance, changes_between, described_anew
from pyg_recdcl.pipeline.cuts import Cut, Period
from pyg_recdcl.settings import NO_HORIZON, Settings

_LEAST_CUTS, _MOST_CUTS = 10, 40
_EVENTS_AT_ALL_CUTS = 2e7  # Each cut goes through the whole log once.
_LEAST_TARGETS = 50  # Fewer cannot show that most items are new.


@dataclass(frozen=True)
class Horizon:
    """Cuts a log's periods into short ones.

    Attributes:
        span: The time from a cut to the end of its targets.
        is_automatic: Whether the data chose it.
        data: The log, in its periods.
        settings: Those of the model.
    """

    span: float
    is_automatic: bool
    data: InteractionData
    settings: Settings

    def cuts(self, part: int) -> list[float]:
        """Counted back from the part's end. Each is followed by some event."""
        time = self.data.columns['time']
        own, start = time[self.data.part == part], time[self.data.part < part].max()
        steps = ((own.max() - own) / self.span).floor().unique() + 1
        cuts = (own.max() - steps * self.span).flip(0)
        # A horizon that is longer than the period leaves the period's own cut.
        cuts = cuts[cuts >= start] if cuts[-1] >= start else start.unsqueeze(0)
        affordable = int(_EVENTS_AT_ALL_CUTS / len(self.data))
        count = min(len(cuts), _MOST_CUTS, max(_LEAST_CUTS, affordable))
        return cuts[torch.linspace(0, len(cuts) - 1, count).round().long()].tolist()

    def walk(
        self, model: PeriodModel, part: int
    ) -> Iterator[tuple[PeriodModel, Period]]:
        """For each cut of a part: the model as updates would have left it there, and
        the period that follows. ``model`` is as of the part's beginning."""
        log, known = self.data, self.data.as_of(part)
        time, learned = log.columns['time'], log.part < part
        is_earlier, start = learned, log.moment_before(part)
        for moment in self.cuts(part):
            # Parts of whole sessions overlap in time, so their own cut goes by part.
            is_past = (
                is_earlier if moment == start else (time <= moment) & (log.part <= part)
            )
            is_next = ~is_past & (time <= moment + self.span) & (log.part == part)
            data = log.with_parts(is_next).select(is_past | is_next).as_of(VALID)
            cut = Cut(data, VALID)
            if period := Period.after(cut, model.device):
                news = _within(log.pairs[:, is_past & ~learned], data.shape)
                described = described_anew(known, data)
                changes = changes_between(known, data, news, described, model.device)
                model = cast(
                    PeriodModel, advance(model, self.settings, cut.graph, changes)
                )
                known, learned = data, is_past
                yield model, period


def check_horizon(settings: Settings, data: InteractionData) -> None:
    if settings.horizon in (None, NO_HORIZON):
        return
    if not spec_for(settings).model_class.learns_from_periods:
        raise InputError(
            f'{spell("horizon")} is for the default model and recdcl, which learn '
            f'their weights from periods. Leave it out for {settings.model}.'
        )
    if not _has_periods(data):
        raise InputError(
            f'{spell("horizon")} needs a log with times, and a split by time with a '
            'validation period. Give --time-col if the times were not found, or '
            'leave it out.'
        )
    parse_duration(settings.horizon, 'horizon', data.has_dates)


def horizon_for(
    settings: Settings, data: InteractionData, first_cut: Cut
) -> Horizon | None:
    """The given horizon, or a short one if a long one cannot be served."""
    if settings.horizon == NO_HORIZON or not _has_periods(data):
        return None
    if settings.horizon is not None:
        span = parse_duration(settings.horizon, 'horizon')
        return Horizon(span, False, data, settings)
    if (share := _share_of_new_targets(first_cut)) <= 0.5:
        return None
    span = _short_span(data)
    logger.info(
        f'{share:.0%} of the validation targets are items that nobody had at the cut. '
        f'So the model learns for an update every '
        f'{format_duration(span, data.has_dates)}; --horizon sets another span, and '
        f'--horizon {NO_HORIZON} one long period.'
    )
    return Horizon(span, True, data, settings)


def _has_periods(data: InteractionData) -> bool:
    return data.clock is Clock.TIME and bool((data.part == VALID).any())


def _share_of_new_targets(cut: Cut) -> float:
    store = cut.graph[RATES]
    had_buyers = torch.isin(store.edge_label_index[1], store.edge_index[1])
    count = len(had_buyers) + len(store.unrankable_targets)
    return 1 - int(had_buyers.sum()) / count if count >= _LEAST_TARGETS else 0.0


def _short_span(data: InteractionData) -> float:
    """A twentieth of the validation period or less, but at least a tick of the log's
    clock. With dates, it is a week, a day, an hour or a minute."""
    time = data.columns['time']
    ticks = time[data.part <= VALID].unique().diff()
    span = float(time[data.part == VALID].max() - time[data.part < VALID].max()) / 20
    if data.has_dates:
        span = next((size for size in SECONDS_IN.values() if size <= span), 1)
    return max(float(f'{span:.6g}'), float(ticks.min()))


def _within(pairs: Tensor, shape: tuple[int, int]) -> Tensor:
    """A dislike may name an id that nobody has liked yet."""
    return pairs[:, (pairs[0] < shape[0]) & (pairs[1] < shape[1])]
