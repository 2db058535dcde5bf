"""Telling a table's shape, and reading it as that."""

from dlmcov.io.panel import Panel
from dlmcov.io.reading import Reading
from dlmcov.io.shapes import across, grid, keys, long, paired, stacked, time_rows, undated_rows
from dlmcov.io.shapes.down import read_down
from dlmcov.io.sheet import Sheet
from dlmcov.io.times.find import beside_the_time


def read_shape(sheet: Sheet, reading: Reading) -> Panel:
    if reading.top_row != "data" and (tables := time_rows.find_tables(sheet, reading)):
        return across.read_across(stacked.choose(tables, reading), reading)

    found = stacked.choose(stacked.find_tables(sheet, reading), reading)
    table, timing = found.table, found.timing
    table.tell(reading)
    table.tell_of_doubtful_header(reading)
    if reading.orientation == "across" and timing:
        raise ValueError(
            f"has times down column {timing.strips[0].name!r}, and no row of times above its "
            "numbers; check orientation (--orientation)"
        )
    if not timing and (steps := undated_rows.find_steps(table, reading)):
        return undated_rows.read_undated_rows(table, steps, reading)
    if timing and (pairs := paired.find_pairs(table, timing, reading)):
        return paired.read_paired(table, pairs, reading)
    if timing:
        timing.check()
    timing = timing or long.find_steps(table, reading)
    labels = keys.find_keys(table, timing, reading)
    if timing and (parts := grid.find_parts(table, timing, reading)):
        return grid.read_grid(table, timing, labels, parts, reading)
    if labels:
        return long.read_long(table, timing, labels, reading)
    panel = read_down(table, timing, reading)
    if label := keys.doubtful_key(table, beside_the_time(table.strips, timing)):
        reading.note(
            f"read the rows as one run of times; if column {label.name!r} names several series, "
            "set series (--series) to it"
        )
    if not (timing or reading.orientation) and len(panel.names) > len(panel.values):
        reading.note(
            "read more series than rows; if each row is a series, set orientation (--orientation) "
            "to 'across'"
        )
    return panel
