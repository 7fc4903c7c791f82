"""A question for `why` is put together here, for the daemon and for a reader of the store."""

from typing import NamedTuple, Self

from governor.core.baseline import AfterWake
from governor.core.policies import make_baseline
from governor.core.policies.fixed import Timeouts
from governor.core.profile import Profile
from governor.core.units import HOUR_S
from governor.daemon.configuration import Config, DeviceConfig
from governor.devices.disk.monitors import smartd_files
from governor.devices.settings import Paths
from governor.history.device import History
from governor.history.hours import last_day
from governor.history.timeline import Timeline
from governor.system.attributes import read_attribute
from governor.system.containers import NAMES_FLAGS, is_container, is_docker
from governor.why.question import Question, Surroundings
from governor.why.replays import Governing


class MachineFacts(NamedTuple):
    """They are read at a start or a reload, so that no question wakes the disk that has /etc."""

    poll_s: float
    smartd_spares: bool
    how_to_name: str

    @classmethod
    def of(cls, config: Config) -> Self:
        settings = config.settings
        spares = smartd_files(settings.paths).values()
        return cls(
            settings.poll_interval_s, bool(spares) and all(spares), _how_to_name(settings.paths)
        )


def question_about(
    name: str, config: DeviceConfig, history: History, facts: MachineFacts, fitted: Profile
) -> Question:
    """Return the question as things stood when the history was last stored."""
    settings, hours = config.settings, dict(history.calendar.hours.get(config.settings.account, {}))
    return Question(
        name=name,
        governing=Governing(
            fitted, settings.policy, settings.predictor, settings.wait_price_watts, config.profile
        ),
        uses=history.uses.copy(),
        running=history.running_use,
        rest=last_day(hours, (max(hours, default=0) + 1) * HOUR_S),
        mode=settings.mode,
        is_host=settings.is_host,
        keep_awake=settings.keep_awake,
        surroundings=_surroundings(config, facts),
        hours=hours,
        timeline=Timeline(**history.timeline.dump()),
        mends=tuple(history.mends),
        blamed=tuple(history.blamed),
    )


def _surroundings(config: DeviceConfig, facts: MachineFacts) -> Surroundings:
    settings = config.settings
    if settings.kind == "host":
        return Surroundings(poll_s=max(facts.poll_s, getattr(settings, "look_every_s", 0)))
    if settings.kind != "disk":
        return Surroundings()
    baseline = make_baseline(settings.baseline, config.profile)
    timeout_s = baseline.plan_s[-1] if isinstance(baseline, Timeouts) else None
    is_own_timer = settings.terms.after_wake is AfterWake.RESTART and not settings.is_in_control
    return Surroundings(
        poll_s=facts.poll_s,
        timeout_s=timeout_s,
        own_timer_s=timeout_s if is_own_timer and timeout_s != float("inf") else None,
        smartd_spares=facts.smartd_spares,
        how_to_name=facts.how_to_name,
    )


def _how_to_name(paths: Paths) -> str:
    root = paths.root
    if is_docker(root):
        return f"To have the programs named, start the container with {NAMES_FLAGS}"
    if is_container(root):
        return (
            "Programs cannot be named from inside this kind of container. "
            "That takes governor installed on the machine itself, under systemd."
        )
    if (root / "run/governor-trace").exists() or (root / "run/governor-names").exists():
        return "Names are turned on, but do not work: `systemctl status governor-trace` says why."
    if read_attribute(paths.proc / "self/cgroup").endswith("/governor.service"):
        return "To have the programs named, run `sudo make names` in governor's folder."
    return (
        "To have the programs named, governor must run under systemd: "
        "`sudo make install`, and then `sudo make names`."
    )
