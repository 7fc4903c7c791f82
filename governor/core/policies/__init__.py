"""Policies by name."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from governor.core.arrays import Floats
from governor.core.costs import Costs
from governor.core.curve import AnyCurve, Curve, NotPrudent
from governor.core.errors import InputError, suggest
from governor.core.policies import rules
from governor.core.policies.auto import Auto
from governor.core.policies.base import Policy
from governor.core.policies.combined import BlumBurch, FixedShare
from governor.core.policies.fixed import RulePolicy, Timeouts
from governor.core.policies.promised import Promised
from governor.core.policies.tradeoff import PAPER_RHOS, RHO_MAX, rho_set
from governor.core.profile import Profile, unguarded
from governor.core.units import parse_duration

USUAL_TIMEOUT_S = 600
"""hd-idle's default."""
PROMISED_RANGE_S = (1e-9, 1e9)

_PLAIN_RULES: dict[str, Callable[[], rules.Rule]] = {
    "classic": rules.Classic,
    "envelope": rules.Envelope,
    "follow": rules.Follow,
}
_RULES_WITH_RHO: dict[str, Callable[[float], rules.Rule]] = {
    "rho-mu": rules.RhoMu,
    "rho-mu-tau": rules.RhoMuTau,
    "psk": rules.psk,
    "adjkr": rules.Adjkr,
}
_BASELINE_EXPERTS: dict[str, Callable[[], Sequence[rules.Rule]]] = {
    "psk": lambda: [rules.psk(rho) for rho in PAPER_RHOS],
    "adjkr": lambda: [
        rules.Follow(),  # the paper's ρ = 1
        *(rules.Adjkr(rho) for rho in (*PAPER_RHOS[1:-1], 1.6, 1.7, 1.8, 1.9, 2.0)),
    ],
    "follow": lambda: [rules.Follow(), rules.Classic()],
}
_NAMES = (
    *("auto", "paper", "timeout", "never", "combined", "fixed-share", "bounded", "not-prudent"),
    *_PLAIN_RULES,
    *_RULES_WITH_RHO,
)


def make_policy(
    name: str, profile: Profile, costs: Costs | None = None, declared: Profile | None = None
) -> Policy:
    """A fresh policy.

    It decides by `costs`, where these differ from the profile's energy. Its timeouts are listed
    by the states of `declared`, where the profile was cut down from that.
    """
    costs = costs or profile.costs
    try:
        match name.strip().partition(":"):
            case ("auto", "", _):
                return Auto(costs)
            case ("auto", _, timeout):
                return Promised(costs, _duration_s(timeout, *PROMISED_RANGE_S))
            case ("never", "", _):
                return Timeouts(costs, np.full(len(costs.step_joules), np.inf))
            case ("timeout", _, seconds):
                return Timeouts(costs, _timeouts_s(seconds, profile, declared or profile))
            case ("not-prudent", _, inner):
                return _from_the_paper(inner, costs, NotPrudent)
            case _:
                return _from_the_paper(name.strip(), costs, Curve)
    except InputError as error:
        raise InputError(f"policy {name!r}: {error}") from None


def promised_policy(timeout_s: float | None = None) -> str:
    """The name of `auto` held to this timeout, or to the usual one where there is none."""
    low_s, high_s = PROMISED_RANGE_S
    is_usable = timeout_s is not None and low_s <= timeout_s <= high_s
    return f"auto:{timeout_s if is_usable else USUAL_TIMEOUT_S:.12g}"


def make_baseline(name: str, profile: Profile, declared: Profile | None = None) -> Policy:
    policy = make_policy(name, unguarded(profile), declared=declared or profile)
    if policy.promised_timeout_s:
        raise InputError(f"{name!r} needs its guard, and a baseline has none; write timeout:T")
    return policy


def _from_the_paper(name: str, costs: Costs, form: type[AnyCurve]) -> Policy:
    match name.partition(":"):
        case ("paper", colon, epsilon):
            rhos = rho_set(_number(epsilon, "ε", 0.01, 10)) if colon else PAPER_RHOS
            policy = BlumBurch(costs, [rules.RhoMu(rho) for rho in rhos], form)
            policy.error_factor = None if colon else 1.0  # other experts, another bound
            return policy
        case ("combined", _, family):
            if family not in _BASELINE_EXPERTS:
                raise InputError(f"after 'combined:', {suggest(family, _BASELINE_EXPERTS)}")
            return BlumBurch(costs, _BASELINE_EXPERTS[family](), form)
        case ("fixed-share", "", _):
            return FixedShare(costs, [rules.Bounded(rules.RhoMu(r)) for r in PAPER_RHOS], form)
        case ("bounded", _, inner):
            return RulePolicy(costs, rules.Bounded(_rule(inner, costs)), form)
        case _:
            return RulePolicy(costs, _rule(name, costs), form)


def _rule(name: str, costs: Costs) -> rules.Rule:
    kind, colon, argument = name.partition(":")
    if kind in _PLAIN_RULES and not colon:
        return _PLAIN_RULES[kind]()
    if kind == "rho-mu-tau" and len(costs.watts) > 2:
        raise InputError("it is not monotone, so it serves two states only; use rho-mu")
    if kind == "adjkr":
        return rules.Adjkr(_number(argument, "ρ", 1, 2))
    if kind in _RULES_WITH_RHO:
        return _RULES_WITH_RHO[kind](min(_number(argument, "ρ", 1, 1.582), RHO_MAX))
    if kind in _NAMES:
        raise InputError(f"{kind!r} takes no argument and no prefix here")
    raise InputError(f"there is no such policy; {suggest(kind, _NAMES)}")


def _timeouts_s(text: str, profile: Profile, declared: Profile) -> Floats:
    times_s = [_duration_s(part, 0, math.inf) for part in text.split(",")]
    if times_s != sorted(times_s):
        raise InputError("a deeper state's timeout cannot come before a shallower one's")
    if len(times_s) == 1:
        return np.full(len(profile.names) - 1, times_s[0])
    for listed in (profile.states, declared.states, declared.declared):
        by_name = dict(zip((state.name for state in listed[1:]), times_s, strict=False))
        if len(listed) - 1 == len(times_s) and by_name.keys() >= set(profile.names[1:]):
            return np.array([by_name[name] for name in profile.names[1:]])
    raise InputError(f"give one timeout, or one for each of {', '.join(profile.names[1:])}")


def _duration_s(text: str, low_s: float, high_s: float) -> float:
    with suppress(InputError):
        if low_s <= (seconds := parse_duration(text)) <= high_s:
            return seconds
    span = "" if high_s == math.inf else ", and above 0"
    raise InputError(f"after the colon comes the timeout, like 600, 90s, 10m or 2h{span}")


def _number(text: str, what: str, low: float, high: float) -> float:
    try:
        if low <= float(text) <= high:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"after the colon comes {what}, a number from {low:g} to {high:g}")
