"""`governor status` and the dashboard show this JSON."""

import math
from collections.abc import Callable
from typing import Any

from governor.core.ledger import COMPARED
from governor.export.alike import DeviceTotal
from governor.export.host_status import host_status
from governor.export.json_text import to_json
from governor.export.service_view import ServiceView, slices
from governor.export.snapshot import Snapshot
from governor.export.summary import summaries
from governor.export.words.promise import not_kept
from governor.export.words.situation import now_in_words, situation, state_words, stop_in_s, trouble
from governor.history.hours import last_day
from governor.history.periods import PeriodLog


async def render_status(service: ServiceView) -> str:
    return await render(service, device_status)


async def render(service: ServiceView, describe: Callable[[Snapshot], dict[str, Any]]) -> str:
    devices: list[str] = []
    totals: list[DeviceTotal] = []
    async for snapshots in slices(service):
        devices += [to_json(describe(snapshot)) for snapshot in snapshots]
        totals += map(DeviceTotal.of, snapshots)
    overview = service.overview()
    head = to_json(vars(overview) | {"summaries": summaries(totals, overview)})
    return f'{head[:-1]}, "devices": [{", ".join(devices)}]}}'


def at_a_glance(s: Snapshot) -> dict[str, Any]:
    return {
        "name": s.name,
        "known_as": s.known_as,
        "mode": s.mode,
        "is_disk": s.is_disk,
        "is_host": s.host is not None,
        "group": s.details.get("group"),
        "up": s.activity != "unknown",
        "state": s.state,
        "states": s.profile.names,
        "words": state_words(s),
        "now": now_in_words(s),
        "reason": situation(s),
        "estimated_watts": s.watts,
        "asleep_share": (rest := last_day(s.rest_by_hour, s.wall_s)).share,
        "watched_s": rest.watched_s,
        "spin_ups_today": s.spin_ups_today,
        "max_spin_ups_per_day": s.profile.states[-1].max_entries_per_day,
        "trouble": trouble(s),
    }


def device_status(s: Snapshot) -> dict[str, Any]:
    joules = {name: s.lifetime[name] for name in COMPARED}
    leader = max(s.weights, key=s.weights.__getitem__, default=None)
    limits = {state.name: state.max_entries_per_day for state in s.profile.states}
    return {
        **at_a_glance(s),
        "kind": s.kind,
        "simulated": s.kind == "simulated",
        "speed": s.speed,
        "policy": s.policy,
        "predictor": s.predictor,
        "baseline": s.baseline,
        "details": s.details,
        "host": host_status(s),
        "activity": s.activity,
        "problem": s.problem,
        "evidence": s.evidence,
        "keep_awake": s.keep_awake,
        "last_day": s.rest and {"watched_s": s.rest.watched_s, "asleep_share": s.rest.share},
        "never_rests": s.never_rests,
        "measured_wait_s": s.wait_s,
        "idle_s": s.running and s.running.idle_s,
        "predicted_s": s.running and s.running.predicted_s,
        "forecast": (forecast := s.forecast) and forecast._asdict(),
        "promise": _promise(s),
        "plan": [
            {
                "state": step.state,
                "at_s": step.planned_s if math.isfinite(step.planned_s) else None,
                "guard": step.objection
                and {"reason": step.objection.reason, "detail": step.objection.detail},
            }
            for step in s.plan
        ],
        "next_step": s.next_step and {"state": s.next_step[0], "in_s": s.next_step[1]},
        "stops_in_s": stop_in_s(s),
        "leading_expert": leader and {"name": leader, "weight": s.weights[leader]},
        "periods": int(s.lifetime["periods"]),
        "spin_ups": int(s.lifetime["spin_ups"]),
        "baseline_spin_ups": round(s.lifetime["baseline_spin_ups"]),
        "asked_spin_ups": int(s.lifetime["asked_spin_ups"]),
        "baseline_asked_spin_ups": round(s.lifetime["baseline_asked_spin_ups"]),
        "estimated_joules": joules,
        "saved_joules": {k: joules[k] - joules["governed"] for k in ("always_on", "baseline")},
        "ratio": joules["governed"] / joules["optimal"] if joules["optimal"] else None,
        "wear": [
            {"state": name, "left": left, "per_day": limits[name]}
            for name, left in s.wear_left.items()
        ],
        "wakes": [wake._asdict() for wake in reversed(s.wakes)],
    }


def device_detail(s: Snapshot) -> dict[str, Any]:
    break_even_s = s.profile.costs.break_even_s.tolist()
    return device_status(s) | {
        "now_s": s.wall_s,
        "break_even_s": dict(zip(s.profile.names[1:], break_even_s, strict=True)),
        "weights": s.weights,
        "running": s.running and s.running._asdict(),
        "recent": list(map(PeriodLog._asdict, s.recent)),
    }


def _promise(s: Snapshot) -> dict[str, Any] | None:
    if s.promise is None:
        return None
    return {
        "timeout_s": s.promise.timeout_s,
        "credit_spin_ups": s.promise.spin_ups,
        "credit_joules": s.promise.joules,
        "can_stop_early": s.promise.can_stop_early,
        "wakes_with_group": s.promise.wakes_with_group,
        "excess_joules": s.promise.excess_joules,
        "excess_spin_ups": s.promise.excess_spin_ups,
        "not_kept": not_kept(s.promise),
    }
