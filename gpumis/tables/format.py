"""How a table is read: what the user has decided of that, and what gpumis concludes."""

from typing import Any, NamedTuple


class Choices(NamedTuple):
    """What the options say of one table. None leaves a part to be guessed."""

    option: str  # site_rates or bond_rates, or else the parameter that has a value for each name
    values: Any = None  # a column, by its heading or by its number from 1
    names: Any = None  # likewise, or empty for none
    header_lines: int | None = None
    separator: str | None = None

    @property
    def is_by_name(self) -> bool:
        return self.option not in ("site_rates", "bond_rates")

    def spelled(self, choice: Any) -> str:
        """As an option takes it, for this table."""
        return f"{self.option}={choice}" if self.is_by_name else str(choice)


class Format(NamedTuple):
    """All that is concluded about a table. Columns count from 0."""

    chosen: Choices
    separator: str  # empty for an array
    header_lines: int  # all the lines above the data
    headings: tuple[str, ...]  # one for each column, and empty where there is none
    is_turned: bool  # whether one row holds the rates, and is read as a column
    names: int | None
    values: int
    positions: tuple[int, ...]  # the columns that number the sites
