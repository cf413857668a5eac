"""R formula text to checked columns and model matrices.

`parser` reads the text, `terms` expands it, and `evaluator` computes each variable from a
`DataSource`. The variables make a `ModelFrame`, which an `Encoder` turns into matrices.

>>> import pandas as pd
>>> table = DataSource(pd.DataFrame({"sex": ["F", "M", "M"], "age": [50, 60, 70]}))
>>> frame = Formula.parse("sex * I(age/10)", "coxformula", response=False).evaluate(table)
>>> encoder = Encoder.learn(frame, intercept=False)
>>> encoder.names
('sexM', 'I(age/10)', 'sexM:I(age/10)')
>>> encoder.matrix(frame).tolist()
[[0.0, 5.0, 0.0], [1.0, 6.0, 6.0], [1.0, 7.0, 7.0]]
"""

from nestedcohort.formula.encoder import Encoder
from nestedcohort.formula.frame import Formula, ModelFrame
from nestedcohort.formula.labels import level_label, name_label
from nestedcohort.formula.source import DataSource, missing_by_column
from nestedcohort.formula.surv import Cause, Outcome, outcome
from nestedcohort.formula.variable import Variable, condition, identifiers, numbers

__all__ = [
    "Cause",
    "DataSource",
    "Encoder",
    "Formula",
    "ModelFrame",
    "Outcome",
    "Variable",
    "condition",
    "identifiers",
    "level_label",
    "missing_by_column",
    "name_label",
    "numbers",
    "outcome",
]
