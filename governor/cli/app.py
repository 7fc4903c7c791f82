"""The commands and their options. Each loads its own modules, so that the daemon stays small."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from governor.core.errors import InputError
from governor.core.units import parse_duration

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

SYSTEM_CONFIG = Path("/etc/governor/governor.toml")

DaemonConfig = Annotated[
    Path | None,
    Option("--config", "-c", help=f"The daemon's file. By default {SYSTEM_CONFIG}, if it exists."),
]
Target = Annotated[str, Argument(metavar="DEVICE", help="The name of a device, or of a group.")]
Url = Annotated[str | None, Option(help="The daemon's address, in place of --config.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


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


def _or_system(config: Path | None) -> Path | None:
    return config or (SYSTEM_CONFIG if SYSTEM_CONFIG.exists() else None)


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
        Path | None, Option("--config", "-c", help="With no file, every disk is observed.")
    ] = None,
) -> None:
    """Run the daemon."""
    from governor.cli.run import run_daemon

    run_daemon(config)


@app.command()
def status(
    config: DaemonConfig = None,
    url: Url = None,
    json: Json = False,
) -> None:
    """Show each device's state, its next step and why, its savings and its wear."""
    from governor.cli.status import show_status

    show_status(url, _or_system(config), json)


@app.command()
def why(
    device: Annotated[str | None, Argument(help="By default every disk.")] = None,
    config: DaemonConfig = None,
    url: Url = None,
    json: Json = False,
) -> None:
    """Say what keeps a disk awake, what that costs, and how to stop it."""
    from governor.cli.why import show_why

    show_why(device, _or_system(config), url, json)


@app.command()
def wake(target: Target, config: DaemonConfig = None) -> None:
    """Wake a device or a group now."""
    from governor.cli.act import act

    act("wake", target, _or_system(config))


@app.command()
def sleep(target: Target, config: DaemonConfig = None) -> None:
    """Put a device or a group to sleep now, if its guards allow."""
    from governor.cli.act import act

    act("sleep", target, _or_system(config))


@app.command()
def hold(
    target: Target,
    words: Annotated[
        list[str],
        Argument(metavar="DURATION | -- COMMAND...", help="Like 2h; 0 lifts the hold."),
    ],
    config: DaemonConfig = None,
) -> None:
    """Keep a device or a group awake for a time, or while a command runs."""
    from governor.cli.act import hold_awake

    raise typer.Exit(hold_awake(target, words, _or_system(config)))


@app.command("try")
def try_out(
    device: Annotated[str, Argument(help="A configured disk's name, or a path.")],
    config: DaemonConfig = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first.")] = False,
) -> None:
    """Stop and wake a disk once, to see what works for it."""
    from governor.cli.trial import run_trial

    raise typer.Exit(run_trial(device, _or_system(config), yes))


@app.command()
def check(config: DaemonConfig = None) -> None:
    """Validate a configuration, and say what each device can do and what is missing."""
    from governor.cli.machine import show_check

    show_check(_or_system(config))


@app.command()
def init(
    from_hd_idle: Annotated[
        Path | None, Option(help="Carry over hd-idle's settings, usually /etc/default/hd-idle.")
    ] = None,
    root: Annotated[Path, Option(help="The folder that holds proc, sys and dev.")] = Path("/"),
) -> None:
    """Print a commented configuration for this machine. No disk is woken."""
    from governor.cli.machine import show_init

    show_init(root, from_hd_idle)


@app.command()
def history(
    device: Annotated[str, Argument(help="The device's name.")], config: DaemonConfig = None
) -> None:
    """Print a device's recorded periods as a trace."""
    from governor.cli.machine import show_history

    show_history(device, _or_system(config))


@app.command()
def restore(config: DaemonConfig = None) -> None:
    """After the daemon was killed: put CPU settings back, and give drives their timers back."""
    from governor.cli.machine import run_restore

    run_restore(_or_system(config))


@app.command()
def replay(
    trace: Annotated[str, Argument(help="A trace or a log; - for standard input.")],
    profile: Annotated[str, Option(help="A built-in profile, such as hdd-3.5, or a file.")],
    policy: Annotated[
        list[str] | None,
        Option(help="May be repeated. By default auto:600, auto, paper and never."),
    ] = None,
    baseline: Annotated[
        str, Option(help="What you have now. It runs with no guard, as under hd-idle.")
    ] = "timeout:600",
    predictor: Annotated[
        str, Option(help="share, forecast, last, ewma, trace, noisy:SIGMA or package.module:Class.")
    ] = "share",
    seed: Annotated[int, Option(min=0, help="For noise, and for draws under a wear budget.")] = 0,
    json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw energy against spin-ups in this file.")] = None,
    min_idle: Annotated[
        str | None, Option(help="The shortest gap in a log that is a period. By default 1 s.")
    ] = None,
    device: Annotated[str | None, Option(help="Which disk or CPU, if there are several.")] = None,
    column: Annotated[str | None, Option(help="The column of timestamps or lengths.")] = None,
    date_order: Annotated[DateOrder | None, Option(help="How to read 01/02/2026.")] = None,
    decimal: Annotated[Decimal | None, Option(help="The file's decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="The file's code page.")] = None,
    hd_idle_timeout: Annotated[
        str | None, Option(help="The timeout that an hd-idle log was made with, like 10m.")
    ] = None,
) -> None:
    """Compare policies on a trace: what would each have saved?"""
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
    )
    show_replay(trace, options, profile, policy, baseline, predictor, seed, json, plot)


@app.command()
def reproduce(
    out: Annotated[Path, Option(help="The folder for the tables and figures.")] = Path("results"),
    nexus: Annotated[
        Path | None, Option(help="A folder with the authors' nexus_log*.txt traces.")
    ] = None,
    periods: Annotated[int, Option(min=10, max=1_000_000, help="In each data set.")] = 10_000,
    repeats: Annotated[int, Option(min=1, help="Draws of the noise to average over.")] = 10,
) -> None:
    """Run the paper's experiments, and write tables and figures."""
    from governor.cli.reproduce import run_reproduce

    run_reproduce(out, nexus, periods, repeats)
