"""What the caller says of dates that can be read in two ways, and what the reading assumed."""

from dataclasses import dataclass, field


@dataclass
class DateOptions:
    """The arguments are those of `read_table`."""

    dayfirst: bool | None = None
    yearfirst: bool = False
    first_year: int | None = None
    fiscal: str | None = None
    notices: list[str] = field(default_factory=list, init=False)

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
