"""The commands, a module each. This package is the only place that prints or exits."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Annotated

import typer

import cgad
from cgad.cli.console import reporting
from cgad.core.files import NO_ROOM
from cgad.core.process_state import ALLOCATIONS
from cgad.errors import CgadError

COMMANDS = (
    "demo",
    "train",
    "check",
    "score",
    "explain",
    "evaluate",
    "calibrate",
    "stream",
    "pull",
    "monitor",
    "fleet",
    "discover",
    "simulate",
    "benchmark",
    "presets",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cgad {cgad.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn from normal data how signals cause each other; then tell when something broke,
    which signal broke first and which link no longer holds.
    """


def build_app(only: str | None = None) -> typer.Typer:
    """The whole program, or one command as a program of its own.

    A command's module has a function ``command``, or an ``app`` of subcommands.
    """
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    if only is None:
        app.callback()(_root)
    for name in COMMANDS if only is None else [only]:
        module = import_module(f"cgad.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


@contextmanager
def _flushed() -> Iterator[None]:
    """Give a clear error if there is no room for what is printed, or for anything else."""
    try:
        try:
            yield
        finally:
            _flush()
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        what = error.filename or "the output"
        raise CgadError(f"Cannot write {what}: {error.strerror}.") from error


def _flush() -> None:
    try:
        print(end="", flush=True)
    except OSError as error:
        with suppress(OSError):  # Or the exit would try to write the rest again.
            sys.stdout.close()
        if not isinstance(error, BrokenPipeError):
            raise


def main(only: str | None = None, args: list[str] | None = None) -> None:
    """Run the program and exit: with 2 and a message, never a traceback, on bad input."""
    if args is None:  # The process is ours.
        # Searching the libraries' own objects for garbage, as they are imported and again at the
        # exit, would take a fifth of a short command's time.
        gc.set_threshold(ALLOCATIONS)
        atexit.register(gc.freeze)
    try:
        with reporting(), _flushed():
            build_app(only)(args)
    except CgadError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
