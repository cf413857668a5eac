"""What the user says of a study, before any of it is read from the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nestedcohort.designs import Design, GlmOptions
from nestedcohort.errors import NestedCohortError


@dataclass(frozen=True)
class Declaration:
    """The arguments of `Study`. They were `guessed` if an analysis chose them for itself."""

    design: Design | str
    measured: object = None
    outcome: str | None = None
    eligible: object = None
    id: str | None = None
    cluster: str | None = None
    censored: object = None
    labels: Mapping[str, str] = field(default_factory=dict)
    small_sample: bool = False
    glm: GlmOptions = field(default_factory=GlmOptions)
    guessed: bool = False

    def __post_init__(self) -> None:
        require_flag("small_sample", self.small_sample)

    def __repr__(self) -> str:
        """The call that declares the study, with '...' for a value as long as the data."""
        link = None if self.glm.link == GlmOptions.link else self.glm.link
        names = "measured", "outcome", "eligible", "id", "cluster", "censored"
        given = {name: getattr(self, name) for name in names} | {"glmlink": link}
        words = (f"{name}={_short(value)}" for name, value in given.items() if value is not None)
        return f"Study({', '.join(['data', repr(self.design), *words])})"


def _short(value: object) -> str:
    few = isinstance(value, list | tuple) and len(value) <= 5
    return repr(value) if few or np.isscalar(value) else "..."


def require_flag(argument: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise NestedCohortError(f"{argument}={value!r} must be True or False.")
