"""Graph files: CSV to edit, GraphML for other tools, and JSON."""

import codecs
import csv
import io
import json
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import ParseError

from cgad.core import files
from cgad.errors import DataError
from cgad.graph.convert import field_names, from_networkx, from_records, to_networkx
from cgad.graph.links import COLUMNS, LinkSet, dump_graph

PICTURES = (".png", ".svg", ".pdf")
MOST_BYTES = 200_000_000


def write_graph(graph: LinkSet, path: files.PathLike) -> None:
    content = _format(path)[0](graph)
    with files.replacing(path) as draft:
        draft.write_bytes(content)


def read_graph(path: files.PathLike) -> LinkSet:
    _, read = _format(path)
    try:
        with Path(path).expanduser().open("rb") as handle:
            content = handle.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise DataError(f"It is over {MOST_BYTES // 10**6} MB. Is it the right file?")
        return read(content)
    except OSError as error:
        reason = f"{error.strerror or error}. Check the path."
    except DataError as error:
        reason = str(error)
    except (csv.Error, ParseError, ValueError, LookupError, TypeError, RecursionError) as error:
        reason = f"It is damaged ({error}). Save it again, or give a CSV of source, target and lag."
    raise DataError(f"Cannot read the graph {path}. {reason}")


def csv_text(graph: LinkSet) -> str:
    """A line per link. A signal with no link does not appear."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for link in graph.links:
        writer.writerow([*map(files.as_text, link[:2]), *link.record()[2:]])
    return text.getvalue()


def _write_csv(graph: LinkSet) -> bytes:
    text = csv_text(graph)
    # Without a byte order mark, spreadsheets misread names that are not ASCII.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _read_csv(content: bytes) -> LinkSet:
    text = _decode(content)
    first = text.lstrip().partition("\n")[0]
    separator = max(",;\t|", key=first.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows = (row for row in reader if any(row) and not row[0].startswith("sep="))
    header = field_names(next(rows, []))
    lines = ([files.from_text(cell.strip(" ")) for cell in row] for row in rows)
    return from_records(
        (f"Line {reader.line_num}", dict(zip(header, line, strict=False))) for line in lines
    )


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252")


def _write_graphml(graph: LinkSet) -> bytes:
    import networkx as nx

    # The keys become edge ids, which GraphML wants to be unique in the whole graph.
    network = to_networkx(graph, (f"e{at}" for at in range(len(graph.links))))
    content = io.BytesIO()
    nx.write_graphml_xml(network, content)
    return content.getvalue()


def _read_graphml(content: bytes) -> LinkSet:
    import networkx as nx

    try:
        return from_networkx(nx.read_graphml(io.BytesIO(content), force_multigraph=True))
    except nx.NetworkXError as error:
        raise ValueError(error) from error


def _write_json(graph: LinkSet) -> bytes:
    return json.dumps(dump_graph(graph)).encode() + b"\n"


def _read_json(content: bytes) -> LinkSet:
    state = json.loads(content)
    keys = ("signals", "links")
    if not isinstance(state, dict) or not all(isinstance(state.get(key), list) for key in keys):
        raise DataError("It needs the lists 'signals' and 'links', as Graph.save writes them.")
    return LinkSet(state["signals"], state["links"], state.get("predictors", ()))


_Format = tuple[Callable[[LinkSet], bytes], Callable[[bytes], LinkSet]]

FORMATS: dict[str, _Format] = {
    ".csv": (_write_csv, _read_csv),
    ".graphml": (_write_graphml, _read_graphml),
    ".json": (_write_json, _read_json),
}


def _format(path: files.PathLike) -> _Format:
    try:
        return FORMATS[Path(path).suffix.lower()]
    except KeyError:
        raise DataError(
            f"Cannot tell the format of the graph {path}. End its name with {', '.join(FORMATS)}."
        ) from None
