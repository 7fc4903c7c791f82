"""Beyond `status`, the dashboard needs a device's last day, week and month."""

from datetime import date, timedelta
from typing import Any

from governor.core.units import DAY_S, HOUR_S
from governor.export.service_view import Overview, ServiceView
from governor.export.snapshot import Snapshot
from governor.export.status import at_a_glance, device_detail, render
from governor.export.summary import DeviceTotal, summary
from governor.history.days import DAYS_KEPT


async def render_overview(service: ServiceView) -> str:
    return await render(service, _row)


def device_page(s: Snapshot, overview: Overview) -> dict[str, Any]:
    days = range(s.today - DAYS_KEPT + 2, s.today + 1)
    return {
        **device_detail(s),
        **_row(s),
        "summary": summary([DeviceTotal.of(s)], overview.price_per_kwh, overview.currency),
        "days": [{"date": _date(day), **s.days.on(day)._asdict()} for day in days],
        "hours": [
            (hour * HOUR_S, rest.share)
            for hour, rest in s.rest_by_hour.items()
            if hour * HOUR_S <= s.wall_s
        ],
    }


def _row(s: Snapshot) -> dict[str, Any]:
    from_s = s.wall_s - DAY_S
    return at_a_glance(s) | {
        "now_s": s.wall_s,
        "changes": s.timeline.changes,
        "wakes_s": [at_s for at_s in s.timeline.wakes_s if at_s >= from_s],
    }


def _date(day: int) -> str:
    return str(date(1970, 1, 1) + timedelta(days=day % 2_000_000))
