"""`load`, which opens the checkpoint of any kind of stream."""

import os
from typing import Any

from dlmcov._base.types import Array
from dlmcov.ensemble.checkpoint import decode_snapshot
from dlmcov.ensemble.stream import OnlineAuto
from dlmcov.ensemble.stream_batch import OnlineAutoBatch
from dlmcov.filtering.streams.archive import read_archive
from dlmcov.filtering.streams.batch import OnlineFilterBatch
from dlmcov.filtering.streams.checkpoint import decode_checkpoint
from dlmcov.filtering.streams.online import OnlineFilter


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> OnlineFilter | OnlineAuto:
    if "auto" in header:
        snapshot = decode_snapshot(header, arrays)
        return OnlineAutoBatch(snapshot) if "batch" in header else OnlineAuto(snapshot)
    kind = OnlineFilterBatch if "batch" in header else OnlineFilter
    return kind(decode_checkpoint(header, arrays))


def load(path: str | os.PathLike[str]) -> Any:
    """Read the stream that was saved, of whatever kind. No code in the file is run."""
    return read_archive(path, _decode)
