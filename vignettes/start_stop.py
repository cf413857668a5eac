# %% [markdown]
# # A marker that changes with time
#
# The Mayo Clinic followed 312 people with primary biliary cholangitis, and drew blood at each
# visit. **Does the current level of bilirubin predict death?** The visits and outcomes are real.
# The sampling is simulated: bilirubin is kept for a random subcohort and for those who died.
#
# Each row is the stretch from one visit to the next. `event` is 1 on the row that ends in death.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

visits = nested.load_pbcseq()
visits[["start", "stop"]] /= 365.25  # From days to years.
print(visits.head(4).round(2))

# %% [markdown]
# ## The study
#
# People were sampled, not visits. `id=` says which rows are one person, so that the design counts
# 312 members, and the standard errors allow for each person's many rows.

# %%
design, outcome = nested.CaseCohort("subcohort"), "Surv(start, stop, event)"
study = nested.Study(
    visits, design, measured="bili", outcome=outcome, id="id"
)
print(study.sampling)

# %% [markdown]
# ## The hazard ratio of the current value
#
# At each death, the model compares people by their latest bilirubin. With `log2`, the hazard ratio
# is that of a doubling.

# %%
current = nested.coxph(f"{outcome} ~ log2(bili) + age + sex", study)
print(current)

# %% [markdown]
# Each doubling of bilirubin about triples the hazard of death. The same holds among the women
# alone, whom `subset=` analyses with the weights of the whole cohort.

# %%
women = nested.coxph(
    f"{outcome} ~ log2(bili) + age", study, subset="sex == 'f'"
)
print(women.table())

# %% [markdown]
# ## Is it the same early and late?
#
# `surv_split` cuts the rows again at five years, and numbers the two periods in `episode`. The new
# rows start at `tstart`. They are a new table, so this call takes the design and the data in the
# place of the study.

# %%
periods = nested.surv_split(outcome, visits, cuts=5, id="id")
terms = "log2(bili):factor(episode) + age + sex"
by_period = nested.coxph(
    f"Surv(tstart, stop, event) ~ {terms}", design, periods, id="id"
)
ratios = by_period.tidy(exponentiate=True)
print(ratios[["term", "estimate", "conf_low", "conf_high"]].round(2))

# %% [markdown]
# The ratio is 3.1 in the first five years and 2.8 after them, and the intervals overlap widely.
#
# ## Prognosis from a landmark
#
# A clinician knows today's value, and not those to come. So choose a *landmark*, here two years.
# Take the last value before it, and follow those who are then alive: `pmax(start, 2)` lets nobody
# enter sooner. The others have no follow-up after the landmark, but they stay in the design, as
# they were part of the cohort from which the sample was drawn.

# %%
at_two_years = visits[visits["start"] <= 2].groupby("id")["bili"].last()
study = study.assign(bili_2y=visits["id"].map(at_two_years))
landmark = nested.km(
    "Surv(pmax(start, 2), stop, event) ~ cut(bili_2y, c(0, 1, 3, Inf))",
    study,
    timeofinterest=8,
    type="kaplan-meier",
)
ax = landmark.plot(
    at_risk=[2, 4, 6, 8, 10],
    xmax=10,
    main="Survival by bilirubin at two years",
    xlab="Years from enrolment",
    legend_text=["Up to 1 mg/dl", "1 to 3 mg/dl", "Over 3 mg/dl"],
)
ax.figure.savefig(figures / "pbc_landmark.png", dpi=130)

# %% [markdown]
# Survival to eight years is 65 percentage points lower with over 3 mg/dl at the landmark than with
# up to 1 mg/dl. [Rows and members](../docs/guide/rows.md) has more on such data.
