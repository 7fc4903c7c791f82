"""`governor status` and the dashboard show this JSON."""

import math
from collections.abc import Callable
from typing import Any

from governor.core.ledger import COMPARED
from governor.core.promise import GROUP
from governor.core.units import show_duration
from governor.export.host_words import host_status
from governor.export.json_text import to_json
from governor.export.service_view import ServiceView, slices
from governor.export.snapshot import Snapshot
from governor.export.summary import DeviceTotal, summaries
from governor.history.hours import last_day
from governor.history.periods import PeriodLog

DISK_WORDS = {"idle_b": "parked", "idle_c": "slowed down"}
EXCESS_WORDS = {
    "wear_budget": "the wear budget",
    "not_before": "the floor",
    "keep_awake": "`keep_awake`",
    "switch": "the keep-awake switch",
    "hold": "`governor hold`",
    "veto": "the veto",
    "self_test": "a self-test",
    "booted": "the time after a boot",
    "job": "staying up for a job",
    "work": "waiting for work to end",
    "cannot_suspend": "a suspend that is not yet trusted",
    "wake_on_lan": "Wake-on-LAN being off",
    "useless_wakes": "the pause after useless wakes",
    "notice": "the notice before a suspend",
    "disk_wear": "a disk's wear budget",
    "group": "waking with its group",
    "earlier": "an earlier policy or release",
    "sleep": "`governor sleep`",
    "woken": "the pause after a wake without I/O",
    "slow_command": "the time that commands take",
}
"""These are an owner's words for what can cost more than a promise."""


async def render_status(service: ServiceView) -> str:
    return await render(service, device_status)


async def render(service: ServiceView, describe: Callable[[Snapshot], dict[str, Any]]) -> str:
    devices: list[str] = []
    totals: list[DeviceTotal] = []
    async for snapshots in slices(service):
        devices += [to_json(describe(snapshot)) for snapshot in snapshots]
        totals += map(DeviceTotal.of, snapshots)
    overview = service.overview()
    found = summaries(totals, overview.price_per_kwh, overview.currency)
    head = to_json(vars(overview) | {"summaries": found})
    return f'{head[:-1]}, "devices": [{", ".join(devices)}]}}'


def at_a_glance(s: Snapshot) -> dict[str, Any]:
    words = _words(s)
    now = {"busy": "in use", "unknown": "not seen"}.get(s.activity, words[s.state])
    is_supposed = s.mode == "observe" and s.activity == "idle" and s.state != s.profile.names[0]
    return {
        "name": s.name,
        "is_disk": s.is_disk,
        "is_host": s.host is not None,
        "group": s.details.get("group"),
        "up": s.activity != "unknown",
        "state": s.state,
        "states": s.profile.names,
        "words": words,
        "now": f"would be {now}" if is_supposed else now,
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
        "mode": s.mode,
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
        "never_rests": _never_rests(s),
        "measured_wait_s": s.wait_s,
        "idle_s": s.running and s.running.idle_s,
        "predicted_s": s.running and s.running.predicted_s,
        "forecast": _forecast(s),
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
        "reason": explain(s),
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


def explain(s: Snapshot) -> str:
    """Say in a few words what happens next, and why."""
    if s.activity != "idle":
        return "in use" if s.activity == "busy" else f"activity is unknown: {s.problem}"
    if held := next((step for step in s.plan if step.objection), None):
        is_next = s.next_step is None or s.plan.index(held) <= _index(s, s.next_step[0])
        if is_next and held.objection:
            then = "it stops all the same" if held.objection.reason == GROUP else "next check"
            again = f"; {then} in {show_duration(s.next_step[1])}" if s.next_step else ""
            return f"{held.state} is held: {held.objection.detail}{again}"
    if s.next_step:
        planned = f"{s.next_step[0]} in {show_duration(s.next_step[1])}"
        if _never_rests(s) and s.last_cause:
            return f"{planned}, unless it is used again first; the last use: {s.last_cause}"
        return f"{planned}, as planned"
    return "the plan goes no deeper" if s.plan else "in its deepest state"


def trouble(s: Snapshot) -> str | None:
    """Return what the device's owner should look into."""
    return s.problem or (
        "never rests; `governor why` says who keeps it awake" if _never_rests(s) else None
    )


def reason_in_words(reason: str) -> str:
    return EXCESS_WORDS.get(reason, f"the guard `{reason}`")


def _words(s: Snapshot) -> dict[str, str]:
    """Return an owner's word for each state."""
    first, *middle, deepest = s.profile.names
    words = {name: DISK_WORDS.get(name, f"in {name}") for name in middle}
    return {first: "spinning" if s.is_disk else "awake", **words, deepest: "asleep"}


def _never_rests(s: Snapshot) -> bool:
    should_rest = (s.is_disk or s.host is not None) and s.policy != "never"
    return should_rest and s.rest is not None and s.rest.is_never


def _forecast(s: Snapshot) -> dict[str, Any] | None:
    """Return the forecast from now on. A figure that lies beyond its reach is null."""
    if not (s.odds and s.running):
        return None
    idle_s, pays_after_s = s.running.idle_s, float(s.profile.costs.break_even_s[-1])
    return {
        "pays_after_s": pays_after_s,
        "chance": s.odds.chance(idle_s, pays_after_s),
        "likely_more_s": [s.odds.more_s(idle_s, share) for share in (0.25, 0.75)],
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
        "not_kept": " and ".join(map(reason_in_words, s.promise.broken_by)) or None,
    }


def _index(s: Snapshot, state: str) -> int:
    return [step.state for step in s.plan].index(state)
