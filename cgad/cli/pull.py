"""``cgad pull``."""

import re
import time
from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.common import check_outputs
from cgad.cli.running import duration
from cgad.errors import ConfigError

_TIME = "a date and time (UTC unless it has a zone), Unix seconds, now, or now-7d"


def command(
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as http://localhost:9090.")],
    query: Annotated[
        list[str],
        typer.Option(metavar="[NAME=]PROMQL", help="A query; may be repeated."),
    ],
    start: Annotated[str, typer.Option(metavar="TIME", help=f"The first row: {_TIME}.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .csv.gz or .parquet file.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="No row is later.")] = "now",
    step: Annotated[str, typer.Option(metavar="DURATION", help="The time between rows.")] = "1m",
    entity: Annotated[
        str | None,
        typer.Option(metavar="LABEL", help="Write this label as a column, for `cgad fleet`."),
    ] = None,
    token_env: Annotated[
        str | None, typer.Option(metavar="NAME", help="A variable that holds a bearer token.")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file that holds one.")
    ] = None,
    username: Annotated[
        str | None, typer.Option(metavar="NAME", help="Send the token as this user's password.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificates to trust for https.")
    ] = None,
) -> None:
    """Write PromQL range queries to a table, with a column per series."""
    from cgad.config.load import validated
    from cgad.core.files import as_text, replacing
    from cgad.monitor.config import Connection
    from cgad.monitor.sources.prometheus import pull
    from cgad.monitor.sources.promql import RangeQueries

    check_outputs([path for path in (token_file, ca_file) if path], [out])
    access = {"token_env": token_env, "token_file": token_file, "username": username}
    connection = validated({"url": url, "ca_file": ca_file, **access}, Connection)
    now, every = time.time(), duration(step, "--step")
    queries = RangeQueries(connection, query, every)
    first, last = _moment(start, "--start", now), _moment(end, "--end", now)
    if start.strip().startswith("now"):  # On the grid that a monitor would use.
        first = -(-first // every) * every
    if last < first:
        raise ConfigError("--end is before --start.")
    if (last - first) // every >= 10**8:
        raise ConfigError("That is over 100 million rows. Give a longer --step.")
    try:
        table = pull(queries, range(first, last + 1, every), entity)
    finally:
        queries.close()
    signals = table if entity is None else table.iloc[:, 1:]
    with replacing(out) as draft:
        if out.suffix.lower() in (".parquet", ".pq"):
            table.to_parquet(draft)
        else:
            if entity is not None:
                table.isetitem(0, table.iloc[:, 0].map(as_text).to_numpy())
            table.rename(columns=as_text).to_csv(draft)
    gaps = signals.isna().to_numpy().mean()
    typer.echo(
        f"Wrote {len(table):,} rows of {signals.shape[1]:,} series to {out}; {gaps:.1%} are gaps.",
        err=True,
    )


def _moment(text: str, option: str, now: float) -> int:
    """Microseconds since 1970, to the millisecond."""
    import pandas as pd

    if ago := re.fullmatch(r"now(?: ?- ?(.+))?", text := text.strip()):
        return (round(now * 1e6) - duration(ago[1] or "0", option)) // 1000 * 1000
    if re.fullmatch(r"\d{9,10}(\.\d+)?", text):
        return round(float(text) * 1000) * 1000
    try:
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return round(pd.Timestamp(text).timestamp() * 1000) * 1000
    except ValueError:
        pass
    raise ConfigError(f"Bad value {text!r} for {option}: give {_TIME}, such as 2024-03-01T14:30.")
