"""The commands and their options. Each loads its own modules, so that the daemon stays small."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from governor.cli.places import LOCAL_CONFIG, SYSTEM_CONFIG, needed_config, usual_config
from governor.core.errors import InputError
from governor.core.units import parse_duration

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _word(name: str) -> Any:
    """An argument. Its command explains it, as the help's own list shows Python's types."""
    return Argument(metavar=name, hidden=True)


DaemonConfig = Annotated[
    Path | None,
    Option(
        "--config",
        "-c",
        metavar="FILE",
        help=f"By default $GOVERNOR_CONFIG, {SYSTEM_CONFIG} or ./{LOCAL_CONFIG}.",
        readable=False,  # Each command judges that itself, and `hold` goes on all the same.
    ),
]
Target = Annotated[str, _word("DEVICE")]
Url = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="The daemon's address or port, in place of --config."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Do not ask first.")]
DryRun = Annotated[bool, Option("--dry-run", help="Only say what would be done.")]


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"governor {version('power-governor')}")
        raise typer.Exit


def _seconds(flag: str, text: str | None) -> float | None:
    try:
        return None if text is None else parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


@app.callback()
def governor(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Puts idle devices to sleep at the right moment."""


@app.command()
def run(
    config: Annotated[
        Path | None,
        Option(
            "--config",
            "-c",
            metavar="FILE",
            help=f"By default $GOVERNOR_CONFIG, which is written if it is missing, or "
            f"./{LOCAL_CONFIG}. With no file, every disk is observed.",
        ),
    ] = None,
) -> None:
    """Run the daemon."""
    from governor.cli.run import run_daemon

    run_daemon(config)


@app.command()
def status(
    device: Annotated[str | None, _word("DEVICE")] = None,
    config: DaemonConfig = None,
    url: Url = None,
    json: Json = False,
) -> None:
    """Show how the devices sleep, and what that saves.

    With a DEVICE, all that is known of that one.
    """
    from governor.cli.status import show_status

    show_status(device, url, usual_config(config), json)


@app.command()
def why(
    device: Annotated[str | None, _word("DEVICE")] = None,
    config: DaemonConfig = None,
    url: Url = None,
    json: Json = False,
) -> None:
    """Say what keeps a disk or the host awake, and how to stop it.

    With no DEVICE, for all of them.
    """
    from governor.cli.why import show_why

    show_why(device, usual_config(config), url, json)


@app.command()
def wake(target: Target, config: DaemonConfig = None) -> None:
    """Wake a device or a group now."""
    from governor.cli.act import act

    act("wake", target, usual_config(config))


@app.command()
def sleep(target: Target, config: DaemonConfig = None) -> None:
    """Put a device or a group to sleep now."""
    from governor.cli.act import act

    act("sleep", target, usual_config(config))


@app.command()
def hold(
    target: Target,
    words: Annotated[
        list[str],
        _word("DURATION | -- COMMAND"),
    ],
    config: DaemonConfig = None,
) -> None:
    """Keep a device or a group awake for a while.

    For a DURATION like 2h, where 0 lifts the hold, or for as long as a COMMAND runs.
    """
    from governor.cli.act import hold_awake

    raise typer.Exit(hold_awake(target, words, usual_config(config)))


@app.command("try")
def try_out(
    device: Annotated[str, _word("DEVICE")],
    config: DaemonConfig = None,
    yes: Yes = False,
) -> None:
    """Put a disk or the host to sleep once, to see what works.

    DEVICE is a configured name, or a disk's path.
    """
    from governor.cli.trial import run_trial

    raise typer.Exit(run_trial(device, usual_config(config), yes))


@app.command("take-over")
def take_over(
    devices: Annotated[list[str] | None, _word("[DEVICE]...")] = None,
    config: DaemonConfig = None,
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Try the disks, and move them from their old tool.

    With no DEVICE, every disk. The host is taken over only if it is named.
    """
    from governor.cli import moving

    path = needed_config(config)
    raise typer.Exit(moving.take_over(devices or [], path, is_dry=dry_run, is_agreed=yes))


@app.command("hand-back")
def hand_back(
    config: DaemonConfig = None,
    dry_run: DryRun = False,
    # It never asks, but takes the flags of `take-over`.
    yes: Annotated[bool, Option("--yes", "-y", hidden=True)] = False,
) -> None:
    """Undo all that take-over has done."""
    from governor.cli import moving

    moving.hand_back(needed_config(config), is_dry=dry_run)


@app.command(hidden=True)
def finish_move(config: DaemonConfig = None) -> None:
    """Hand back the devices of a take-over or a hand-back that was cut off."""
    from governor.cli import moving

    moving.finish_move(needed_config(config))


@app.command()
def reload(config: DaemonConfig = None) -> None:
    """Have the daemon read its configuration again."""
    from governor.cli.client import call

    call(usual_config(config), "POST", "/api/reload")


@app.command()
def check(
    config: DaemonConfig = None,
    no_secrets: Annotated[
        bool, Option("--no-secrets", help="Do not read the broker's password or CA file.")
    ] = False,
) -> None:
    """Check a configuration against this machine."""
    from governor.cli.machine import show_check

    show_check(needed_config(config), with_secrets=not no_secrets)


@app.command()
def init(
    from_hd_idle: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="hd-idle's settings file, unit or drop-in. By default what is in force.",
        ),
    ] = None,
    from_hdparm: Annotated[Path | None, Option(metavar="FILE", help="An hdparm.conf.")] = None,
    root: Annotated[
        Path, Option(metavar="FOLDER", help="The folder that holds proc, sys and dev.")
    ] = Path("/"),
    output: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write it to this new file, and print what was found."),
    ] = None,
    docker: Annotated[
        bool, Option("--docker", help="Print only the flags that let a container command disks.")
    ] = False,
    compose: Annotated[
        bool, Option("--compose", help="Print the same as an override file for Compose.")
    ] = False,
) -> None:
    """Print a configuration for this machine.

    It carries over the settings of hd-idle, hdparm and autosuspend. No disk is woken.
    """
    from governor.cli.machine import first_config, show_control_flags, show_init

    first = first_config(root, from_hd_idle, from_hdparm)
    if docker or compose:
        show_control_flags(first, for_compose=compose)
    else:
        show_init(first, output)


@app.command()
def profile(
    name: Annotated[str | None, _word("[NAME]")] = None,
) -> None:
    """List the built-in profiles, or print one.

    Copy one to a file to put in your own figures.
    """
    from governor.cli.profiles import show_profiles

    show_profiles(name)


@app.command(hidden=True)
def suspend_hook(when: str, config: DaemonConfig = None) -> None:
    """For systemd: `when` is pre or post in governor-sleep, and gate or back in the gate."""
    from governor.cli.act import tell_of_suspend

    raise typer.Exit(tell_of_suspend(when, usual_config(config)))


@app.command()
def history(
    device: Annotated[str, _word("DEVICE")],
    config: DaemonConfig = None,
) -> None:
    """Print a device's recorded periods as a trace."""
    from governor.cli.machine import show_history

    show_history(device, usual_config(config))


@app.command()
def restore(config: DaemonConfig = None) -> None:
    """Clean up after a daemon that was killed.

    CPU settings are put back, and drives get their own timers back.
    """
    from governor.cli.machine import run_restore

    run_restore(usual_config(config))


@app.command()
def replay(
    trace: Annotated[str, _word("TRACE")],
    profile: Annotated[
        str, Option(metavar="NAME", help="A built-in profile, or a file.")
    ] = "hdd-3.5",
    policy: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="May be repeated. By default auto:600, auto, paper and never."),
    ] = None,
    baseline: Annotated[
        str,
        Option(
            metavar="POLICY", help="What you have now. It runs with no guard, as under hd-idle."
        ),
    ] = "timeout:600",
    predictor: Annotated[
        str,
        Option(
            metavar="NAME",
            help="share, forecast, last, ewma, trace, noisy:SIGMA or package.module:Class.",
        ),
    ] = "share",
    seed: Annotated[
        int, Option(min=0, metavar="N", help="For noise, and for draws under a wear budget.")
    ] = 0,
    json: Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw energy against spin-ups in this file.")
    ] = None,
    min_idle: Annotated[
        str | None,
        Option(
            metavar="DURATION", help="The shortest gap in a log that is a period. By default 1 s."
        ),
    ] = None,
    device: Annotated[
        str | None, Option(metavar="NAME", help="Which disk or CPU, if there are several.")
    ] = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The column of timestamps or lengths.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, Option(metavar="dmy|mdy", help="How to read 01/02/2026.")
    ] = None,
    decimal: Annotated[
        Decimal | None, Option(metavar="point|comma", help="The file's decimal mark.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The file's code page.")] = None,
    hd_idle_timeout: Annotated[
        str | None, Option(metavar="DURATION", help="The timeout behind a log of stops, like 10m.")
    ] = None,
    busy_above: Annotated[
        float | None,
        Option(metavar="NUMBER", help="For readings such as watts: above what it is busy."),
    ] = None,
    busy_states: Annotated[
        str | None,
        Option(metavar="STATES", help="For states: those that are work, like playing,paused."),
    ] = None,
    events: Annotated[
        bool, Option("--events", help="Each row is an instant of work, whatever it says.")
    ] = False,
) -> None:
    """Say what each policy would save on a trace.

    TRACE is a log, a table or the output of `governor history`; - is standard input.
    """
    from governor.cli.replay import show_replay
    from governor.traces.options import ReadOptions

    options = ReadOptions(
        min_idle_s=_seconds("--min-idle", min_idle),
        device=device,
        column=column,
        date_order=date_order.value if date_order else None,
        decimal=decimal.value if decimal else None,
        encoding=encoding,
        hd_idle_timeout_s=_seconds("--hd-idle-timeout", hd_idle_timeout),
        busy_above=busy_above,
        busy_states=busy_states,
        events=events,
    )
    show_replay(trace, options, profile, policy, baseline, predictor, seed, json, plot)


@app.command()
def reproduce(
    out: Annotated[
        Path, Option(metavar="FOLDER", help="The folder for the tables and figures.")
    ] = Path("results"),
    nexus: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="A folder with the authors' nexus_log*.txt traces."),
    ] = None,
    periods: Annotated[
        int, Option(min=10, max=1_000_000, metavar="N", help="In each data set.")
    ] = 10_000,
    repeats: Annotated[
        int, Option(min=1, metavar="N", help="Draws of the noise to average over.")
    ] = 10,
) -> None:
    """Run the paper's experiments."""
    from governor.cli.reproduce import run_reproduce

    run_reproduce(out, nexus, periods, repeats)
