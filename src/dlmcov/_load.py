"""`load`, which opens the checkpoint of either kind of stream."""

import os
from typing import Any

from dlmcov._base.types import Array
from dlmcov.ensemble.checkpoint import decode_snapshot
from dlmcov.ensemble.stream import OnlineAuto
from dlmcov.filtering.streams.archive import read_archive
from dlmcov.filtering.streams.checkpoint import decode_checkpoint
from dlmcov.filtering.streams.online import OnlineFilter


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> OnlineFilter | OnlineAuto:
    if "auto" in header:
        return OnlineAuto(decode_snapshot(header, arrays))
    return OnlineFilter(decode_checkpoint(header, arrays))


def load(path: str | os.PathLike[str]) -> Any:
    """Read the `OnlineFilter` or `OnlineAuto` that was saved. No code in the file is run."""
    return read_archive(path, _decode)
