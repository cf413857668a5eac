# %% [markdown]
# # Matched sets, and then absolute risk
#
# The Mayo Clinic followed 1,373 people with monoclonal gammopathy. **Does the size of the
# monoclonal spike predict progression to a malignancy, and how many progress?** The people and
# their outcomes are real. The sampling is simulated: we pretend that the spike must be assayed in
# stored serum, and draw whom to assay.

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

cohort = nested.load_mgus2()[["time", "cause", "sex", "age", "mspike"]]
cohort["time"] /= 12  # From months to years.
freezer = cohort.pop("mspike")

# %% [markdown]
# ## Draw the sets
#
# Each person who progressed (cause 1) gets three controls of the same sex, from those still at risk
# at that time. A control may serve twice, or progress later, so there are fewer assays than rows.
# Keep these arguments: the weights will need them.

# %%
outcome, matching = "Surv(time, cause == 1)", {"controls": 3, "match": "sex"}
sets = nested.draw_controls(outcome, cohort, seed=1, **matching)
cohort["mspike"] = freezer[sets["row"].unique()]
print(sets.head(8).round(2))
print(f"{len(sets)} rows, but only {cohort['mspike'].count()} assays")

# %% [markdown]
# ## Compare within the sets
#
# The usual analysis is conditional logistic regression, which compares each case with its own
# controls. `row` is the cohort's index, so a join brings in the covariates.

# %%
rows = sets.join(cohort[["mspike", "age"]], on="row")
matched = nested.clogit("case ~ mspike + age + strata(set)", rows)
print(matched.summary())

# %% [markdown]
# As the controls came from the risk sets, the odds ratios estimate hazard ratios. Each further g/dl
# of spike multiplies the hazard by 2.35. Sex was matched, so it can have no odds ratio.
#
# ## Break the matching
#
# Weight each control by one over the chance of ever being drawn, and the sample stands for the
# cohort. So this study takes the cohort's table, and not that of the sets. Every control now serves
# every case, and sex has a hazard ratio again. Since we only pretended, we can set both analyses
# beside that of the whole cohort, whose design is `"1"`.

# %%
study = nested.Study(
    cohort, nested.NestedCaseControl(outcome, **matching), measured="mspike"
)
formula = f"{outcome} ~ mspike + age + sex"
fits = {
    "Matched sets": matched,
    "Weighted sample": nested.coxph(formula, study),
    "Whole cohort": nested.coxph(formula, "1", cohort.assign(mspike=freezer)),
}
for name, fit in fits.items():
    spike = fit.tidy(exponentiate=True).iloc[0]
    limits = f"{spike.conf_low:.2f} to {spike.conf_high:.2f}"
    print(f"{name:16}{spike.estimate:.2f} per g/dl ({limits})")

# %% [markdown]
# Both come close to the whole cohort's answer, with about a quarter of its assays.
#
# ## Absolute risk
#
# Matched sets cannot say how many progress, but the weighted sample can. Most people die first
# (cause 2), so the risk is a cumulative incidence.
#
# Those who died before the first progression were in no risk set, so nobody stands in for them, and
# a risk from diagnosis would come with a warning. `Surv(1, time, cause)` starts the follow-up a
# year later, for those who are then well.

# %%
risk = nested.cuminc(
    "Surv(1, time, cause) ~ cut(mspike, c(-Inf, 1.5, Inf))",
    study,
    cause=1,
    timeofinterest=20,
)
ax = risk.plot(
    xmax=25,
    main="Progression after the first year, by the size of the spike",
    xlab="Years from diagnosis",
    legend_text=["Up to 1.5 g/dl", "Over 1.5 g/dl"],
)
ax.figure.savefig(figures / "mgus2_matched.png", dpi=130)

# %% [markdown]
# By 20 years, 15% of those with a spike over 1.5 g/dl have progressed, and 8% of the others.
# [Matched sets](../docs/guide/matched.md) has more on both analyses.
