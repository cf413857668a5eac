"""A variable's levels, as the rows of a table name and count them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    """A variable by its `label` in the formula and its plain `name`, and any `level` of it."""

    label: str
    name: str
    level: str | None = None


@dataclass(frozen=True)
class LevelRow:
    """One level of a term, which has a `setting` for each of its variables.

    It has one of the model's `columns`, none if it is the reference, and several if it is a
    spline or a polynomial. Under an interaction, its ratio holds only `at` some levels of
    other factors, and at 0 of other numbers. If it has variables coded 0 and 1, `exposed` counts
    the members and events at which they are 1.
    """

    settings: tuple[Setting, ...]
    at: tuple[Setting, ...]
    columns: tuple[int, ...]
    members: float | None
    events: float | None
    exposed: tuple[float, float | None] | None = None

    @property
    def term(self) -> str:
        return ":".join(setting.label for setting in self.settings)
