# %% [markdown]
# # A marker that changes with time
#
# The Mayo Clinic followed 312 people with primary biliary cholangitis, and drew blood at each
# visit. Does the current level of bilirubin predict death? The visits and outcomes are real. The
# sampling is simulated: bilirubin is kept for a random subcohort and for those who died.
#
# Each row is the stretch from one visit to the next. `event` is 1 on the row that ends in death.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

visits = nested.load_pbcseq()
visits[["start", "stop"]] /= 365.25
print(visits.head(4).round(2))

# %% [markdown]
# ## The hazard ratio of the current value
#
# People were sampled, not visits. `id=` says which rows are one person, so that the design counts
# 312 members, and the standard errors allow for each person's many rows.

# %%
design = nested.CaseCohort("subcohort")
outcome = "Surv(start, stop, event)"
current = nested.coxph(f"{outcome} ~ log2(bili) + age + sex", design, visits, id="id")
print(current.sampling, current.summary(), sep="\n\n")

# %% [markdown]
# Each doubling of bilirubin about triples the hazard of death.
#
# ## Is it the same early and late?
#
# `surv_split` cuts the rows again at five years, and numbers the two periods in `episode`.

# %%
periods = nested.surv_split(outcome, visits, cuts=5, id="id")
terms = "log2(bili):factor(episode) + age + sex"
by_period = nested.coxph(f"Surv(tstart, stop, event) ~ {terms}", design, periods, id="id")
print(by_period.tidy(exponentiate=True)[["term", "estimate", "conf_low", "conf_high"]].round(2))

# %% [markdown]
# ## The study, and a subgroup
#
# Those were R's calls. For further analyses of the same rows, declare the study once, with its
# `id`. `subset=` then analyses some of the rows with the weights of the whole cohort.

# %%
study = nested.Study(visits, design, measured="bili", outcome=outcome, id="id")
women = nested.coxph(f"{outcome} ~ log2(bili) + age", study, subset="sex == 'f'")
print(f"{women.n} women, {women.nevent} deaths")
print(women.tidy(exponentiate=True)[["term", "estimate", "conf_low", "conf_high"]].round(2))

# %% [markdown]
# ## Prognosis from a landmark
#
# A clinician knows today's value, not those to come. So take the last value before two years, and
# follow those who are then alive. The others have no follow-up after the landmark, but they stay
# in the design: they were part of the cohort from which the sample was drawn.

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
