"""A Stata file, through pandas."""

import struct
import warnings
from typing import IO, Any

from dlmcov._base.errors import require
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Sheet
from dlmcov.io.sources.typed import text_of, typed_block, typed_sheet

# Before Stata 13, a file begins with its format's number, its byte order and a 1.
STATA = rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01"
_DAMAGE = (struct.error, ValueError, LookupError, OSError, OverflowError, TypeError, StopIteration)


def _labelled(frame: Any, labels: dict[str, dict[int, str]]) -> Any:
    """Codes become their labels, where every value has one. Otherwise they are a series' values."""
    for name, words in labels.items():
        if frame[name].dropna().isin(list(words)).all():
            frame[name] = frame[name].map(words)
    return frame


def read_stata(file: IO[bytes], reading: Reading) -> Sheet:
    pandas = require("pandas", "cli")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The warnings are about encodings and leap seconds.
            reader = pandas.read_stata(file, iterator=True, convert_categoricals=False)
            with reader:
                frame, sets = reader.read(), reader.value_labels()
                used = zip(frame.columns, reader._lbllist, strict=True)
                frame = _labelled(frame, {name: sets[key] for name, key in used if key in sets})
    except _DAMAGE as error:
        raise ValueError(f"is not a readable Stata file ({error})") from None
    limits.check_cells(*frame.shape)
    columns = [column for _, column in frame.items()]
    numbers = {j: x.to_numpy(float) for j, x in enumerate(columns) if x.dtype.kind in "iuf"}
    block = typed_block(frame.shape, numbers, lambda j: text_of(columns[j]), [])
    return typed_sheet(list(frame.columns), [block] * bool(len(frame)), reading)
