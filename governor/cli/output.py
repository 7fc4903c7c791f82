"""Printing. Users' text stays text: no markup, and no escape sequences."""

import sys
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def tell(message: str) -> None:
    if sys.stderr:  # If it is closed, `print` would write into a held command's output.
        print(printable(message), file=sys.stderr)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Container[int] = range(1, 99)
) -> None:
    """The columns in `numbers` are set flush right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(
            printable(title), justify="right" if index in numbers else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 250
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print(*map(str.rstrip, captured.get().splitlines()), sep="\n")


@contextmanager
def progress_bar(title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Shown on a terminal only. Yields `update(advance=, completed=, total=)`."""
    from rich.console import Console
    from rich.progress import Progress

    is_hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=is_hidden) as progress:
        task = progress.add_task(title, total=total)
        yield lambda **change: progress.update(task, **change)
