"""What a table or a forest plot calls the variables and their levels."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from nestedcohort.errors import DataWarning, NestedCohortError, listing, suggestion, warn
from nestedcohort.report.rows import LevelRow, Setting

_TIMES = " × "
_LOG = re.compile(r"(log(?:2|10|1p)?)\(([\w.]+|`[^`]+`)\)")  # Of one column.
# The headings of a regression's table and of a first table, without spaces.
_HEADING = re.compile(r"Members|Events|Model|p|.*%CI\)|All|Wholecohort|(Unw|W)eighted|Missing")


def squeezed(name: object) -> str:
    """Without spaces and backquotes, in which spellings of one expression differ."""
    return "".join(str(name).replace("`", "").split())


def checked_labels(labels: object) -> dict[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(x, str) for x in labels.values()):
        raise NestedCohortError(
            'labels must be a dict from names to text, such as {"sex": "Sex", "sex=F": "Women"}.'
        )
    return dict(labels)


@dataclass(frozen=True)
class Wording:
    """The user's `labels`, by squeezed name. Those of `variables` rename no heading."""

    labels: Mapping[str, str]
    variables: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls,
        labels: Mapping[str, str] | None,
        rows: Sequence[LevelRow],
        defaults: Mapping[str, str],
    ) -> "Wording":
        """Labels may serve other models too, so only those that look mistaken draw a warning."""
        labels = checked_labels(labels)
        settings = dict.fromkeys(each for row in rows for each in row.settings)
        spellings = [[row.term] for row in rows if len(row.settings) > 1]
        spellings += [names for each in settings for names in (_of_variable(each), _of_level(each))]
        known = {squeezed(name) for names in spellings for name in names}
        known |= {squeezed(log[2]) for each in settings if (log := _LOG.fullmatch(each.name))}
        # A study that labels p or q has a variable of that name, though this model may lack it.
        variables = known | ({"p", "q"} - set(labels))
        merged = {squeezed(name): text for name, text in {**defaults, **labels}.items()}
        wording = cls(merged, frozenset(variables))
        labels = {
            key: text for key, text in labels.items() if not _HEADING.fullmatch(squeezed(key))
        }
        if not labels:
            return wording
        bare = dict.fromkeys(names[0] for names in spellings if names and not wording._find(names))
        unused = [str(name) for name in labels if squeezed(name) not in known]
        doubtful = [name for name in unused if _is_slip(name, bare)]
        if doubtful := doubtful or (unused if rows and len(unused) == len(labels) else []):
            warn(
                DataWarning,
                f"labels has {listing(map(repr, doubtful))}, which the model lacks."
                f"{suggestion(doubtful[0], bare)} These have no label yet: "
                f"{listing(map(repr, bare)) or 'none'}.",
                code="unused-labels",
                subject=doubtful,
            )
        return wording

    def _find(self, names: Iterable[str]) -> list[str]:
        return [self.labels[name] for name in map(squeezed, names) if name in self.labels]

    def heading(self, text: str) -> str:
        """The user's words for a heading such as 'Members', or else the heading itself."""
        return text if squeezed(text) in self.variables else [*self._find([text]), text][0]

    def name(self, name: str) -> str:
        """The text for a variable, a level as 'sex=F', or several variables with commas."""
        if found := self._find([name]):
            return found[0]
        if len(parts := _parts(name)) > 1:
            return ", ".join(texts) if (texts := list(map(self.name, parts))) != parts else name
        variable, _, level = name.partition("=")
        if level and (self._find([variable]) or self._find([level])):
            return f"{self.name(variable)}: {self.name(level)}"
        return [*self._find([_unwrapped(name)]), self._by_column(name).replace("`", "")][0]

    def _by_column(self, term: str) -> str:
        """A term without a label of its own. The log of a column takes any that the column has."""
        if (log := _LOG.fullmatch(term)) and (found := self._find([log[2]])):
            return f"{log[1]}({found[0]})"
        return term

    def per_unit(self, row: LevelRow) -> str:
        """What a number's ratio is for: 'per unit of age', or 'per doubling of zinc'."""
        if (log := _LOG.fullmatch(row.term)) and log[1] == "log2" and not self._find([row.term]):
            return f"per doubling of {self.name(log[2])}"
        return f"per unit of {self.term(row)}"

    def group(self, variables: str, group: str) -> str:
        """The text for one of the groups that some `variables`, with commas, make."""
        names = _parts(variables)
        levels = _parts(group) if len(names) > 1 else [group]
        if len(names) != len(levels):
            return group
        texts = [
            self._level(Setting(name, _unwrapped(name), level))
            for name, level in zip(names, levels, strict=True)
        ]
        return group if texts == levels else ", ".join(texts)

    def _variable(self, setting: Setting) -> str:
        return [*self._find(_of_variable(setting)), self._by_column(setting.name)][0]

    def _level(self, setting: Setting) -> str:
        return [*self._find(_of_level(setting)), setting.level or ""][0]

    def term(self, row: LevelRow) -> str:
        """'stage', 'stage × sex', or beside that interaction 'stage, at sex = F'."""
        given = self._find([row.term]) if len(row.settings) > 1 else []
        name = given[0] if given else _TIMES.join(map(self._variable, row.settings))
        at = " and ".join(
            f"{self._variable(each)} = {0 if each.level is None else self._level(each)}"
            for each in row.at
        )
        return f"{name}, at {at}" if at else name

    def level(self, row: LevelRow) -> str:
        return _TIMES.join(self._level(each) for each in row.settings if each.level is not None)


NO_LABELS = Wording({})


def _parts(text: str) -> list[str]:
    """Split at the commas that no brackets or backquotes enclose."""
    parts, depth = [""], 0
    for letter in re.findall(r"`[^`]*`|.", text, re.DOTALL):
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def _unwrapped(term: str) -> str:
    return re.sub(r"^(?:factor|as\.factor|strata)\(([^(),]+)\)$", r"\1", term)


def _of_variable(setting: Setting) -> list[str]:
    return [setting.label, setting.name]


def _of_level(setting: Setting) -> list[str]:
    """'sex=F', the coefficient's own 'sexF', or 'F' for that level of any variable."""
    if (level := setting.level) is None:
        return []
    return [f"{setting.name}={level}", f"{setting.label}={level}", setting.label + level, level]


def _is_slip(name: str, known: Iterable[str]) -> bool:
    """Whether it is nearer to a known name than two variables' names commonly are."""
    folded = [other.casefold() for other in known]
    return bool(difflib.get_close_matches(name.casefold(), folded, cutoff=0.8))
