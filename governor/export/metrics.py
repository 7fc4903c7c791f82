"""These are the Prometheus metrics."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, TypeAlias

from prometheus_client import generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from governor.core.ledger import PERIOD_BUCKETS_S
from governor.core.reasons import Reason, guard_reasons
from governor.export.host_status import planned_until_s
from governor.export.service_view import ServiceView, slices
from governor.export.snapshot import Snapshot

Rows: TypeAlias = Iterable[tuple[*tuple[str, ...], float]]
"""Each series of one device is a row: its label values, and then its value."""


@dataclass(frozen=True)
class Family:
    name: str
    type: Literal["counter", "gauge", "histogram"]
    labels: tuple[str, ...]
    help: str
    rows: Callable[[Snapshot], Rows]


def _fault(name: str) -> Callable[[Snapshot], Rows]:
    return lambda s: [(s.faults.get(name, 0),)]


def _measured(quantity: str) -> Callable[[Snapshot], Rows]:
    return lambda s: [(m.label, m.value) for m in s.measurements if m.quantity == quantity]


def _predictions(s: Snapshot) -> Rows:
    period = s.running or (s.recent[-1] if s.recent else None)
    return [(period.predicted_s,)] if period and period.predicted_s is not None else []


def _from_zero(reasons: Iterable[str], counts: Mapping[str, float]) -> Rows:
    """A counter that appears at 1 shows no increase, so each reason starts at 0."""
    return {**dict.fromkeys(reasons, 0), **counts}.items()


def _excess_joules(s: Snapshot) -> Rows:
    guards = (reason for reason in guard_reasons(s.kind) if reason != Reason.PROMISE)
    reasons = (*guards, Reason.SLEEP, Reason.SLOW_COMMAND) if s.promise else ()
    return _from_zero(reasons, s.totals.excess_joules)


def _dropped(s: Snapshot) -> Rows:
    reasons = ("malformed", "too_large", "flood") if s.kind == "mqtt" else ()
    return [(reason, s.faults.get(reason, 0)) for reason in reasons]


def _by_account(s: Snapshot) -> Rows:
    # Not the stored totals: a kill sets those back a little, which Prometheus takes for a reset.
    policies = ("governed", "always_on", "baseline")
    return [(s.account, policy, s.account_joules[policy]) for policy in policies]


def _limits(s: Snapshot) -> Rows:
    limits = ((state.name, state.max_entries_per_day) for state in s.profile.states)
    return [(name, limit) for name, limit in limits if limit is not None]


def _buckets(s: Snapshot) -> Rows:
    bounds = (*(f"{bound:.1f}" for bound in PERIOD_BUCKETS_S), "+Inf")
    return zip(bounds, accumulate(s.totals.periods), strict=True)


# fmt: off
FAMILIES = (
    Family("device_info", "gauge", ("kind", "mode", "policy", "predictor"),
           "Always 1.",
           lambda s: [(s.kind, s.mode, s.policy, s.predictor, 1)]),
    Family("device_up", "gauge", (),
           "1 while the device's activity can be seen.",
           lambda s: [(s.activity != "unknown",)]),
    Family("device_idle", "gauge", (),
           "1 during a period.",
           lambda s: [(s.activity == "idle",)]),
    Family("asleep_ratio", "gauge", (),
           "For a disk or the host: the share of the last day that it spent in its deepest state.",
           lambda s: [(s.rest.share,)] if s.rest else []),
    Family("spin_ups_today", "gauge", (),
           "Entries into the deepest state since local midnight, across restarts.",
           lambda s: [(s.spin_ups_today,)]),
    Family("planned_sleep_end_timestamp_seconds", "gauge", (),
           "For the host: when the suspend that is due within five minutes will end, or else 0.",
           lambda s: [(planned_until_s(s),)] if s.kind == "host" else []),
    Family("wake_wait_seconds", "gauge", (),
           "For a disk: how long the first request after its last stop was measured to wait.",
           lambda s: [] if s.wait_s is None else [(s.wait_s,)]),
    Family("energy_joules_total", "counter", ("policy",),
           "Estimated energy in idle time: governed, optimal, always_on and baseline.",
           lambda s: s.totals.joules.items()),
    Family("account_energy_joules_total", "counter", ("account", "policy"),
           "The same, kept apart for control, observe and simulated.",
           _by_account),
    Family("energy_bound_joules", "gauge", (),
           "The paper's bound on governed energy, before regret. Absent where none holds.",
           lambda s: [] if s.bound_joules is None else [(s.bound_joules,)]),
    Family("promise_credit_spin_ups", "gauge", (),
           "With auto:T, the spin-ups that it may still make beyond the timeout's.",
           lambda s: [(s.promise.spin_ups,)] if s.promise else []),
    Family("promise_credit_joules", "gauge", (),
           "With auto:T, the estimated energy that it may still use beyond the timeout's.",
           lambda s: [(s.promise.joules,)] if s.promise else []),
    Family("promise_excess_joules_total", "counter", ("reason",),
           "With auto:T, the estimated energy that other guards have cost beyond the timeout's.",
           _excess_joules),
    Family("promise_excess_spin_ups_total", "counter", ("reason",),
           "With auto:T, the spin-ups beyond the timeout's that `governor sleep` has cost.",
           lambda s: _from_zero([Reason.SLEEP] if s.promise else [], s.totals.excess_spin_ups)),
    Family("power_watts", "gauge", (),
           "Estimated idle power in the current state.",
           lambda s: [(s.watts,)]),
    Family("idle_period_seconds", "histogram", ("le",),
           "Lengths of finished periods.",
           _buckets),
    Family("state", "gauge", ("state",),
           "1 for the current state. When observing, the state that the device would be in.",
           lambda s: [(name, name == s.state) for name in s.profile.names]),
    Family("state_seconds_total", "counter", ("state",),
           "Idle time spent in each state.",
           lambda s: [(name, s.totals.state_s.get(name, 0)) for name in s.profile.names]),
    Family("state_entries_total", "counter", ("state",),
           "Times that the device went down to this state, or past it.",
           lambda s: [(name, s.totals.entries[name]) for name in s.profile.names[1:]]),
    Family("baseline_entries_total", "counter", ("state",),
           "The same under the baseline.",
           lambda s: [(name, s.totals.baseline_entries[name]) for name in s.profile.names[1:]]),
    Family("asked_spin_ups_total", "counter", ("policy",),
           "Entries into the deepest state that a requested wake has ended: governed and baseline.",
           lambda s: [("governed", s.totals.asked_spin_ups),
                      ("baseline", s.totals.baseline_asked_spin_ups)]),
    Family("prediction_seconds", "gauge", (),
           "The latest prediction.",
           _predictions),
    Family("prediction_error_joules_total", "counter", (),
           "The paper's eta: awake watts times the sum of the predictions' errors.",
           lambda s: [(s.totals.error_joules,)]),
    Family("expert_weight", "gauge", ("expert",),
           "Each expert's share in the policy.",
           lambda s: s.weights.items()),
    Family("wear_budget_left", "gauge", ("state",),
           "Entries that the wear budget allows now.",
           lambda s: s.wear_left.items()),
    Family("wear_budget_limit", "gauge", ("state",),
           "The profile's max_entries_per_day.",
           _limits),
    Family("guard_delays_total", "counter", ("reason",),
           "Periods in which a guard held a step back.",
           lambda s: _from_zero(guard_reasons(s.kind), s.totals.delays)),
    Family("command_failures_total", "counter", (),
           "Commands that failed, or did not have their effect.",
           _fault("command")),
    Family("predictor_failures_total", "counter", (),
           "Calls to the predictor that raised, timed out or gave no usable number.",
           _fault("predictor")),
    Family("hook_failures_total", "counter", (),
           "Hooks that failed or were skipped.",
           _fault("hook")),
    Family("silent_wakes_total", "counter", (),
           "Times that a disk was found awake although no I/O was counted.",
           lambda s: _fault("silent_wake")(s) if s.kind == "disk" else []),
    Family("messages_dropped_total", "counter", ("reason",),
           "MQTT messages that were malformed, too_large or lost in a flood.",
           _dropped),
    Family("cpu_measured_residency_seconds_total", "counter", ("state",),
           "The kernel's time in each idle state, summed over the device's CPUs.",
           _measured("time")),
    Family("cpu_measured_usage_total", "counter", ("state",),
           "The kernel's entries into each idle state.",
           _measured("usage")),
    Family("cpu_measured_above_total", "counter", ("state",),
           "Entries after which the CPU was idle too briefly for the state.",
           _measured("above")),
    Family("cpu_measured_below_total", "counter", ("state",),
           "Entries for which a deeper state would have fitted.",
           _measured("below")),
    Family("cpu_measured_energy_joules_total", "counter", ("zone",),
           "RAPL energy of each zone of the whole machine, busy time included.",
           _measured("rapl")),
)
# fmt: on


class SnapshotCollector(Collector):
    def __init__(self, families: Sequence[Family], snapshots: Sequence[Snapshot]) -> None:
        self._families, self._snapshots = families, snapshots

    def collect(self) -> Iterator[Metric]:
        for family in self._families:
            name = f"governor_{family.name}"
            metric = Metric(name.removesuffix("_total"), family.help, family.type)
            suffix = "_bucket" if family.type == "histogram" else ""
            for snapshot in self._snapshots:
                device = {"device": snapshot.name}
                for *values, value in family.rows(snapshot):
                    labels = dict(zip(family.labels, map(str, values), strict=True))
                    metric.add_sample(name + suffix, device | labels, float(value))
                if suffix:
                    metric.add_sample(f"{name}_count", device, sum(snapshot.totals.periods))
                    metric.add_sample(f"{name}_sum", device, snapshot.totals.periods_s)
            yield metric


async def render_metrics(service: ServiceView) -> bytes:
    """Render a few devices at a time, and then join them family by family."""
    parts: list[list[bytes]] = [[] for _ in FAMILIES]
    async for snapshots in slices(service):
        for family, texts in zip(FAMILIES, parts, strict=True):
            text = generate_latest(SnapshotCollector([family], snapshots))
            # Only a family's first part keeps its HELP and TYPE lines.
            if samples := text.split(b"\n", 2)[2]:
                texts.append(samples if texts else text)
    return b"".join(text for texts in parts for text in texts)
