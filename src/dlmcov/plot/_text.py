"""Writing on plots. A name stays text, whatever Matplotlib's settings are."""

from typing import Any

from dlmcov._base.reports import one_line

# TeX would obey a name, and stop at a %. Only where mathematics is parsed does \$ become $.
AS_TEXT: dict[str, Any] = {"usetex": False, "parse_math": True}


def literal(label: Any) -> str:
    """A name to be written with `AS_TEXT`."""
    return one_line(label).replace("$", r"\$")


def add_legend(ax: Any, handles: list[Any], labels: list[str]) -> None:
    """Beside the axes if it is long. Labels are set last, as a leading _ would hide one."""
    outside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(handles) > 4 else {}
    legend = ax.legend(handles, ["x"] * len(handles), fontsize="small", frameon=False, **outside)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)


def add_caption(ax: Any, title: str, caption: str) -> None:
    """A title, and a line in small type between it and the axes."""
    ax.set_title(title, pad=16, y=1, **AS_TEXT)
    place = {"xycoords": "axes fraction", "xytext": (0, 4), "textcoords": "offset points"}
    ax.annotate(caption, (0.5, 1), ha="center", size=8, color="0.35", **place, **AS_TEXT)
