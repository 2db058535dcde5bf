"""The largest file that is read. Each limit is checked before the memory is taken."""

MAX_BYTES = 2**30  # of text, after unpacking
MAX_WORKBOOK_BYTES = 2**28  # after unpacking; its XML is slow to read
MAX_WORKBOOK_CELLS = 2**24
MAX_LINE_BYTES = 2**24
MAX_ROWS = 2**25
MAX_COLUMNS = 2**17
MAX_CELLS = 2**27  # rows times the widest row


class TooLargeError(ValueError):
    pass


def _refuse(what: str) -> TooLargeError:
    return TooLargeError(f"is too large: it has more than {what}; split it, or keep less")


def check_bytes(count: int, limit: int | None = None) -> None:
    if count > (limit := limit or MAX_BYTES):
        raise _refuse(f"{limit / 2**20:,.0f} MiB, the limit after unpacking")


def check_line(length: int) -> None:
    if length > MAX_LINE_BYTES:
        raise _refuse(f"{MAX_LINE_BYTES / 2**20:,.0f} MiB in one line")


def check_cells(n_rows: int, n_columns: int, most: int | None = None) -> None:
    for count, limit, what in (
        (n_rows, MAX_ROWS, "rows"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows * n_columns, most or MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise _refuse(f"{limit:,} {what}")
