"""A workbook's sheets as tables: xlsx, xls, xlsb and ods."""

import io
import zipfile
from typing import Any

from bayesrel.common.faults import unreadable
from bayesrel.errors import DataError
from bayesrel.logs import extent
from bayesrel.logs.header import SEARCHED_ROWS, Header
from bayesrel.logs.pages import Grid, Page, Request, choose, named
from bayesrel.logs.table import Table, check_size
from bayesrel.logs.xls import check_xls
from bayesrel.logs.xlsx import Markup


def read_workbook(data: bytes, archive: zipfile.ZipFile | None, request: Request) -> list[Table]:
    """The tables on the named sheets, or on the one sheet that has the wanted columns."""
    import python_calamine as calamine

    what = request.what
    try:
        markup = (
            Markup(archive, what) if archive and "xl/workbook.xml" in archive.NameToInfo else None
        )
        if archive and not markup:
            extent.check_packed(archive, what)
        if not archive:
            check_xls(data, what)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if request.sheets is not None:
            names = named(names, request.sheets, what)
        return choose([_page(book, name, markup, request) for name in names], request)
    except (DataError, Warning, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except calamine.PasswordError:
        raise DataError(f"The {what} is a password-protected workbook. Save it without.") from None
    except BaseException as error:  # A damaged file can raise anything, a Rust panic included.
        kind = "xlsx, xlsb or ods" if archive else ".xls"
        raise unreadable(what, f"an {kind} workbook", "python-calamine", error) from error


def _page(book: Any, name: str, markup: Markup | None, request: Request) -> Page:
    if markup:
        markup.check(name)
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (-1, -1)
    extent.check_cells(last_row + 1, last_column + 1, request.what)

    def table(header: Header) -> Table:
        check_size(last_row - header.body + 1, last_column + 1, request.what)
        grid = Grid(sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or ())
        if markup:
            markup.restore(name, grid)
        return grid.table(header, request)

    return Page(name, sheet.to_python(skip_empty_area=False, nrows=SEARCHED_ROWS), table)
