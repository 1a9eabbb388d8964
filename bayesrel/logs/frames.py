"""Tables that come with their types: frames, Parquet, Arrow and JSON."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.faults import unreadable
from bayesrel.common.text import plain
from bayesrel.errors import DataError
from bayesrel.logs import table as limits
from bayesrel.logs.extent import check_cells
from bayesrel.logs.pages import Page, Request, choose, typed
from bayesrel.logs.table import Table, check_size

PARQUET, ARROW = b"PAR1\x15", (b"ARROW1\0\0", b"\xff\xff\xff\xff")


def is_frame(source: Any) -> bool:
    """Whether it is a frame of pandas or polars, or anything that gives an Arrow stream."""
    return hasattr(source, "__arrow_c_stream__") or hasattr(source, "collect_schema")


def from_frame(frame: Any, request: Request) -> Table:
    """The table of a frame. A named index is a column."""
    if not isinstance(frame, pd.DataFrame):
        import pyarrow as pa

        frame = frame if hasattr(frame, "__arrow_c_stream__") else frame.collect()
        try:
            reader = pa.RecordBatchReader.from_stream(frame)
        except pa.ArrowException:
            raise DataError(f"The {request.what} must be a table, not one column.") from None
        frame = _gathered(reader, reader.schema, request.what, sized=False)
    check_size(len(frame), len(frame.columns), request.what)
    index = frame.index
    names = list(frame.columns)
    cells = [frame.iloc[:, i] for i in range(len(names))]
    for level, name in enumerate(index.names):
        if name is not None and name not in names:
            names.append(name)
            cells.append(pd.Series(index.get_level_values(level)))
    for i, column in enumerate(cells):
        if column.dtype == object or isinstance(column.dtype, pd.StringDtype):
            cells[i] = column.mask(column.isin([""]))
    where = index if index.is_unique and index.nlevels == 1 else range(len(index))
    return Table.of(
        request.what, names, cells, lambda i: f"{request.prefix}row {plain(where[i])}", False
    )


def _gathered(batches: Iterable[Any], schema: Any, what: str, sized: bool = True) -> pd.DataFrame:
    import pyarrow as pa

    kept, rows, size = [], 0, 0
    for batch in batches:
        kept.append(batch)
        rows += len(batch)
        check_size(rows, len(schema), what)
        _check_bytes(size := size + (sum(map(_bytes, batch.columns)) if sized else 0), what)

    def usual(kind: Any) -> Any:
        if pa.types.is_dictionary(kind) and kind.value_type == pa.string_view():
            return pa.dictionary(pa.int32(), pa.large_string())
        return pa.large_string() if kind == pa.string_view() else kind

    schema = pa.schema([field.with_type(usual(field.type)) for field in schema], schema.metadata)
    table = pa.Table.from_batches([batch.cast(schema) for batch in kept], schema)
    # As floats, long whole numbers beside a blank would lose digits.
    return table.to_pandas(date_as_object=False, integer_object_nulls=True)


def _bytes(column: Any) -> int:
    """The size of an Arrow array with all its texts spelt out."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type) and column.type.value_type in (pa.string(), pa.binary()):
        return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
    # Before pyarrow 25, asking a view for its nbytes raises, or crashes Python.
    if column.type in (pa.string_view(), pa.binary_view()) and len(column):
        lengths = np.frombuffer(column.buffers()[1], np.int32)[4 * column.offset :: 4]
        return int(lengths[: len(column)][np.asarray(column.is_valid())].sum(dtype=np.int64))
    return column.get_total_buffer_size() if "_view" in str(column.type) else column.nbytes


def _check_bytes(size: float, what: str) -> None:
    if size > limits.MAX_BYTES:
        raise DataError(
            f"The {what} would expand to over {limits.MAX_BYTES:,} bytes, which is the limit. "
            "Export only the systems and columns that you need."
        )


def read_arrow(data: bytes, request: Request) -> Table:
    """The table in a Parquet, Feather or Arrow file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    what, buffer = request.what, pa.BufferReader(data)
    try:
        if data.startswith(PARQUET):
            file = pq.ParquetFile(buffer)
            about = file.metadata
            check_size(about.num_rows, about.num_columns, what)
            sizes = [about.row_group(i).total_byte_size for i in range(about.num_row_groups)]
            _check_bytes(sum(sizes), what)
            # Each text is held once until it is known how often the rows repeat it.
            texts = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"]
            batches = pq.ParquetFile(buffer, read_dictionary=texts).iter_batches()
            frame = _gathered(batches, file.schema_arrow, what)
        elif data.startswith(ARROW[0]):
            file = pa.ipc.open_file(buffer)
            frame = _gathered(
                map(file.get_batch, range(file.num_record_batches)), file.schema, what
            )
        else:
            stream = pa.ipc.open_stream(buffer)
            frame = _gathered(stream, stream.schema, what)
    except (pa.ArrowException, OSError) as error:
        raise unreadable(what, "Parquet or Arrow", "pyarrow", error) from error
    return from_frame(frame, request)


def is_json(text: str) -> bool:
    """Whether a text begins as JSON does, and not as a header in brackets."""
    return bool(
        re.match(r'[\s\ufeff]*(\[\s*([\[{]|\]\s*$)|\{\s*["}]|\[[-\d.,\s]+(\]\s*)?$)', text[:999])
    )


def read_json(text: str, request: Request) -> list[Table]:
    """A list of records, a record a line, or lists by column; also where wrapped in an object."""
    text, values, at = text.strip("\ufeff \t\r\n"), [], 0
    # Counted first, since decoding takes far longer and ten times the memory.
    if first := re.search(r'(?:^|\[)\s*\{\s*("[^"]+"\s*:)', text[:10_000]):
        check_size(text.count("{" + first[1]) // 2, 0, request.what)
    check_cells(1, text.count(",") // 2, request.what)
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    try:
        while at < len(text):
            value, at = decoder.raw_decode(text, at)
            at += len(gap.match(text, at)[0])  # type: ignore[index]
            values.append(value)
            check_size(len(values), 1, request.what)
        found = _tables(values[0] if len(values) == 1 else values, "", request.what)
    except DataError:
        raise
    except (ValueError, RecursionError) as error:
        where = f" on line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise DataError(f"The {request.what} is not valid JSON{where}. Correct it.") from None
    if not found:
        raise DataError(f"The {request.what} is JSON, but holds no list of records.")

    def page(name: str, columns: dict[str, list[Any]]) -> Page:
        def table(_: object) -> Table:
            cells = [_column(values) for values in columns.values()]
            where = f"{request.prefix}record {{}}".format
            return Table.of(request.what, columns, cells, lambda i: where(i + 1), True)

        first = zip(*(values[:20] for values in columns.values()), strict=True)
        return Page(name, [list(columns), *first], table)

    return choose([page(*each) for each in found.items()], request, "lists")


def _column(values: list[Any]) -> pd.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {list, dict}:
        values = [
            json.dumps(v, ensure_ascii=False) if isinstance(v, list | dict) else v for v in values
        ]
    elif int in kinds and kinds <= {int, float} and all(abs(v or 0) < 1e15 for v in values):
        return pd.Series(values, dtype=float)
    return typed(values)


def _tables(value: Any, name: str, what: str) -> dict[str, dict[str, list[Any]]]:
    """The tables in a JSON value, by the key under which each stands."""
    if isinstance(value, list):
        if value and all(isinstance(each, dict) for each in value):
            return {name: _by_column([_flat(each) for each in value], what)}
        if value and all(isinstance(each, list) for each in value):
            return _tables({"columns": value[0], "data": value[1:]}, name, what)
        return {name: {"time": value}} if value and not name else {}
    if not isinstance(value, dict) or not value:
        return {}
    names, rows = value.get("columns"), value.get("data", value.get("rows"))
    if isinstance(names, list) and isinstance(rows, list):
        keys = [str(each.get("name") if isinstance(each, dict) else each) for each in names]
        if all(isinstance(row, list) and len(row) == len(keys) for row in rows):
            return {name: _by_column([dict(zip(keys, row, strict=True)) for row in rows], what)}
    parts = list(value.values())
    if all(isinstance(part, list | dict) and not _nested(part) for part in parts):
        if all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
            check_size(len(parts[0]), len(parts), what)
            return {name: value}
        if all(isinstance(part, dict) for part in parts):
            if not all(key.isdigit() for key in parts[0]):
                return {name: _by_column(parts, what)}
            index = list(dict.fromkeys(key for part in parts for key in part))
            check_size(len(index), len(parts), what)
            return {name: {key: list(map(part.get, index)) for key, part in value.items()}}
    found: dict[str, dict[str, list[Any]]] = {}
    for key, part in value.items():
        if key not in ("schema", "fields", "fieldAliases", "crs", "spatialReference", "links"):
            found |= (
                _tables(part, f"{name}.{key}".lstrip("."), what)
                if _nested(part) or not name
                else {}
            )
    return found or ({} if name or _nested(value) else {name: _by_column([value], what)})


def _nested(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(isinstance(part, list | dict) for part in parts)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    # A map layer wraps each row's values beside its geometry.
    inner = record.get("attributes", record.get("properties"))
    if isinstance(inner, dict) and record.keys() <= {
        "attributes",
        "properties",
        "geometry",
        "type",
        "id",
    }:
        record = inner
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _by_column(records: list[dict[str, Any]], what: str) -> dict[str, list[Any]]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(records), len(keys), what)
    return {key: [record.get(key) for record in records] for key in keys}
