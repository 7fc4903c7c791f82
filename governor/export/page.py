"""Beyond `status`, the dashboard needs a device's last day, week and month."""

from datetime import date, timedelta
from typing import Any

from governor.core.units import DAY_S, HOUR_S
from governor.export.alike import Alike, DeviceTotal
from governor.export.service_view import Overview, ServiceView
from governor.export.snapshot import Snapshot
from governor.export.status import at_a_glance, device_detail, render
from governor.export.summary import summary
from governor.export.words.sections import sections
from governor.export.words.times import utc_offsets
from governor.history.days import DAYS_KEPT, day_of
from governor.history.hours import KEPT_S
from governor.system.clock import local_s


async def render_overview(service: ServiceView) -> str:
    return await render(service, _row)


def device_page(s: Snapshot, overview: Overview) -> dict[str, Any]:
    days = range(s.today - DAYS_KEPT + 2, s.today + 1)
    first_compared = s.days.first_whole_day(day_of(local_s(s.days.since_s)))
    return {
        **device_detail(s),
        **_row(s),
        "summary": summary(Alike([DeviceTotal.of(s)]), overview),
        "worded": [section._asdict() for section in sections(s, overview)],
        "days": [
            {"date": _date(day), "is_compared": day >= first_compared, **s.days.on(day)._asdict()}
            for day in days
        ],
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
        "utc_offsets": utc_offsets(s.wall_s - KEPT_S - DAY_S, s.wall_s),
        "changes": s.timeline.changes,
        "is_crowded": s.timeline.is_crowded,
        "wakes_s": [at_s for at_s in s.timeline.wakes_s if at_s >= from_s],
    }


def _date(day: int) -> str:
    return str(date(1970, 1, 1) + timedelta(days=day % 2_000_000))
