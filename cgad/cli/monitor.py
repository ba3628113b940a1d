"""``cgad monitor``."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cgad.cli.running import on_stop
from cgad.errors import CgadError, ConfigError

if TYPE_CHECKING:
    from cgad.monitor.config import MonitorConfig


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.yaml", help="The monitor's settings.")],
    check: Annotated[
        bool, typer.Option("--check", help="Only check the settings. No server is asked.")
    ] = False,
    once: Annotated[
        bool, typer.Option("--once", help="Work through what the source has now, and end.")
    ] = False,
    versions: Annotated[
        bool, typer.Option("--versions", help="List each entity's rows and kept models.")
    ] = False,
    rollback: Annotated[
        bool, typer.Option("--rollback", help="Go back to the model before, running or not.")
    ] = False,
    use: Annotated[
        int | None, typer.Option(metavar="VERSION", help="Go to this kept model, even if refused.")
    ] = None,
    forget: Annotated[
        bool, typer.Option("--forget", help="Delete the rows and models of --entity.")
    ] = False,
    entity: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose models, where there are several.")
    ] = None,
) -> None:
    """Watch a Prometheus server, an MQTT broker or a growing file, until stopped."""
    if check + once + versions + rollback + forget + (use is not None) > 1:
        raise ConfigError("Give one of --check, --once, --versions, --rollback, --use, --forget.")
    managing = versions or rollback or forget or use is not None
    if (entity is not None and not managing) or (forget and entity is None):
        raise ConfigError("--entity goes with --versions, --rollback or --use; --forget needs it.")
    if not (managing or check):
        stop = threading.Event()
        with on_stop(lambda *_: stop.set()):
            _run(file, stop, once)
        return

    from cgad.monitor.config import read_config

    config = read_config(file)
    if versions:
        _list(config, entity)
    elif managing:
        _request(config, entity, use, forget)
    else:
        from cgad.monitor import checks

        checks.check(config)
        print(f"{file} is sound.")


def _run(file: Path, stop: threading.Event, once: bool) -> None:
    from cgad.core import notes
    from cgad.monitor.config import read_config
    from cgad.monitor.connections import Unavailable
    from cgad.monitor.service import Service

    config = read_config(file)
    with Service(config) as service:
        page = f" Its page is {service.server.url}." if service.server else ""
        notes.inform(f"The monitor runs, and keeps its state in {config.folder}.{page}")
        service.run(stop, until_settled=once)
    if once and service.status.source_problem:
        raise Unavailable(service.status.source_problem)
    entities = service.status.entities if once else {}
    if unscored := [
        f"{name!r}: {why}" for name, one in entities.items() if (why := one.unscored())
    ]:
        raise CgadError("\n".join(unscored[:10]))


def _list(config: "MonitorConfig", entity: str | None) -> None:
    from cgad.monitor.state.control import stored
    from cgad.monitor.state.store import version_folder

    for name, (progress, ledger) in stored(config.folder, entity).items():
        print(f"{name!r}: {progress.rows:,} rows, {ledger.events:,} events.")
        if not ledger.version:
            print(f"  No model yet; it takes {config.model.rows:,} rows. {ledger.failure}".rstrip())
        for version in ledger.versions:
            status = "in use" if version.number == ledger.version else version.status
            folder = version_folder(config.folder, name, version.number)
            print(f"  {version.number}, {status}, {version.made}, {folder}\n     {version.text}")


def _request(config: "MonitorConfig", entity: str | None, use: int | None, forget: bool) -> None:
    from cgad.core.notes import listing
    from cgad.monitor.state.control import Request, stored, submit
    from cgad.monitor.state.store import version_folder
    from cgad.storage import load_model

    found = stored(config.folder, entity)
    if len(found) != 1:
        raise ConfigError(f"Say whose model with --entity: {listing(found, 20) or 'none yet'}.")
    ((name, (_, ledger)),) = found.items()
    number = None if forget else ledger.target(name, use).number
    if number is not None:
        load_model(version_folder(config.folder, name, number))
    done = submit(config.folder, Request(name, number))
    change = "is forgotten" if forget else f"uses model {number}"
    print(f"{name!r} {change} {'now' if done else 'as soon as the monitor runs'}.")
