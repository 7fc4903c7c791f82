"""`governor take-over` and `hand-back`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from governor.cli.client import NoDaemonError, call, request
from governor.cli.output import printable, tell
from governor.cli.trial import HOST_WARNING, insist_on_yes, try_disk
from governor.core.errors import GovernorError
from governor.daemon.configuration import load_config, load_places
from governor.devices.disk.control import WORKS
from governor.devices.disk.settings import DiskSettings
from governor.devices.errors import DeviceError
from governor.rivals.suspenders import suspenders
from governor.setup.docker import blind_spots
from governor.setup.edits import Keys
from governor.setup.moves import Moves
from governor.setup.take_over import Plan
from governor.setup.trial import Outcome
from governor.system.containers import is_container

CONFIRM_S = 90.0
"""The daemon has this long to reach each drive, which may have to spin up for it."""


class RunningDaemon:
    def __init__(self, config: Path) -> None:
        self._config = config

    def reload(self) -> None:
        with suppress(NoDaemonError):  # It reads the file when it starts.
            call(self._config, "POST", "/api/reload")

    def confirm_control(self, names: Sequence[str]) -> None:
        deadline_s = time.monotonic() + CONFIRM_S
        while waiting := list(self._unconfirmed(names)):
            if time.monotonic() > deadline_s:
                raise GovernorError(f"the daemon has not reached {', '.join(waiting)}")
            time.sleep(0.2)

    def _unconfirmed(self, names: Sequence[str]) -> Iterator[str]:
        devices = {d["name"]: d for d in call(self._config, "GET", "/api/status")["devices"]}
        for name in names:
            if name not in devices or devices[name]["mode"] != "control":
                raise GovernorError(f"the daemon has not taken control of {name}")
            access = devices[name]["details"].get("access")
            if access is None and devices[name]["kind"] == "disk":
                yield name
            elif access not in (None, WORKS):
                raise GovernorError(f"the daemon cannot command {name}: {access}")


def take_over(wanted: Sequence[str], path: Path, *, is_dry: bool, is_agreed: bool) -> int:
    """Return the exit status, which is 1 if a device that was meant is left."""
    if is_dry:
        _show(plan := Plan(load_config(path, with_secrets=False), wanted), path)
        return _status(plan)
    moves = Moves(path, RunningDaemon(path))
    with moves.alone():
        _finish(moves)
        _show(plan := Plan(load_config(path, with_secrets=False), wanted), path)
        if not plan.taken:
            return _status(plan)
        call(path, "GET", "/api/status")  # With no daemon, nothing would stop the disks.
        insist_on_yes(is_agreed)
        known, keys = set(plan.left), _try_each(plan, path)
        _say(*(f"{n} is left as it is: {e.why}." for n, e in plan.left.items() if n not in known))
        if plan.taken:
            moves.make(plan.move(keys))
            _say(f"governor is in control of {', '.join(plan.taken)}.")
            _say("`sudo governor hand-back` undoes that.")
    return _status(plan)


def hand_back(path: Path, *, is_dry: bool) -> None:
    moves = Moves(path, RunningDaemon(path))
    with moves.alone():
        names = list(dict.fromkeys(name for move in moves.noted for name in move.devices))
        if not moves.noted:
            _say("Nothing has been taken over, so there is nothing to hand back.")
            return
        edits = (edit for move in moves.noted for each in move.rivals for edit in each.edits)
        files = [*dict.fromkeys(str(edit.file) for edit in edits), str(path)]
        if is_dry:
            _say(f"This would hand back {', '.join(names)}, and restore {', '.join(files)}.")
            return
        done = moves.undo_all()
    if done.observed:
        _say(f"governor only observes {', '.join(done.observed)}.")
    if done.problems:
        raise GovernorError("; ".join(done.problems))
    _say(f"What take-over had changed in {', '.join(files)} is undone.")
    if is_container(load_places(path).settings.paths.root):
        _say("Note: a container cannot reach the host's old tool, so turn that on again yourself.")


def finish_move(path: Path) -> None:
    moves = Moves(path, RunningDaemon(path))
    with moves.alone():
        _finish(moves)


def _finish(moves: Moves) -> None:
    if done := moves.undo_cut_off():
        tell("note: a take-over or a hand-back was cut off, and is being undone")
        if done.observed:
            tell(f"note: governor only observes {', '.join(done.observed)}")
        for problem in done.problems:
            tell(f"warning: {problem}")


def _show(plan: Plan, path: Path) -> None:
    _say(*(f"{name} is left as it is: {each.why}." for name, each in plan.left.items()))
    if not plan.taken:
        _say("There is nothing to take over.")
        return
    disks = [f"{name} ({disk.name})" for name, disk in plan.taken.items() if disk]
    has_host = None in plan.taken.values()
    steps = [f"stop and wake once, to see what works: {', '.join(disks)}"] if disks else []
    steps += ["suspend this machine for a minute"] if has_host else []
    steps += [f'set mode = "control" in {path} for each that passes, and reload governor']
    steps += dict.fromkeys(each.description for each in plan.turn_offs)
    _say("This will:", *(f"  {number}. {step}" for number, step in enumerate(steps, 1)))
    if disks:
        _say("A disk that fails stays with its old tool. Nothing is written to any disk.")
        _say(*(f"Note: {text}." for text in blind_spots(plan.paths)))
        _say(*(f"Note: {text}" for text in plan.warnings))
    if has_host:
        _say(*(f"Note: {each.text}." for each in suspenders(plan.paths) if not each.is_sure))
        _say(HOST_WARNING)


def _try_each(plan: Plan, path: Path) -> dict[str, Keys]:
    """Return the keys that each device needs. One that fails is dropped from the plan."""
    keys: dict[str, Keys] = {}
    while name := next((name for name in plan.taken if name not in keys), None):
        _say(f"Trying {name} ...")
        try:
            keys[name] = _try(plan, name, path)
        except (GovernorError, DeviceError) as error:
            plan.drop(name, str(error))
    return keys


def _try(plan: Plan, name: str, path: Path) -> Keys:
    settings, disk = plan.devices[name].settings, plan.taken[name]
    if not (disk and isinstance(settings, DiskSettings)):
        if refusal := request(path, "try", name)[name]:
            raise GovernorError(refusal)
        return {}
    outcomes = try_disk(name, disk, settings, plan.memories.get(name, {}), path)
    last = outcomes[-1]
    if not (last.works or last.is_unsafe):
        last = next((each for each in outcomes if each.passes), last)
    if not last.passes:
        raise GovernorError(_why_not_passed(outcomes))
    # That key is refused beside any other command set.
    return last.keys | ({} if last.commands == "scsi" else {"power_condition": None})


def _why_not_passed(outcomes: Sequence[Outcome]) -> str:
    if outcomes[-1].is_unsafe:
        return "after a stop it fails reads until it is told to start, which has been done"
    if all(each.error for each in outcomes):
        return str(outcomes[0].error)
    return "it accepts a stop, but none was seen; if you have heard one, give it probe = false"


def _status(plan: Plan) -> int:
    return int(any(each.is_failure for each in plan.left.values()))


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)
