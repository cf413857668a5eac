# %% [markdown]
# # Histology and relapse in Wilms tumour
#
# The National Wilms Tumor Study followed 4,028 children for relapse (Breslow and Chatterjee,
# Applied Statistics 1999). Each local hospital classed the tumour as of favourable (FH) or
# unfavourable (UH) histology, in `instit`. The central laboratory's reading, `histol`, is better
# but costly. Here it is known only for the children who relapsed (`rel` is 1) and for a random
# subcohort. **How much does unfavourable histology raise the risk of relapse?**

# %%
from pathlib import Path

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)

wilms = nested.load_nwtco()
wilms["years"] = wilms["edrel"] / 365.25
columns = ["years", "rel", "stage", "age", "instit", "histol"]
print(wilms[columns].head().round(1))

# %% [markdown]
# ## The study
#
# The 1,154 children who were read centrally must stand for all 4,028. So we declare a *study*: the
# cohort, how its sample was drawn, and what was measured.
#
# `"rel*instit"` is a *sampling model*. It gives each combination of relapse and local reading its
# own chance of being sampled. Relapse decided who was read centrally, so it must be in the model.
# The local reading did not, but it predicts the central one well, and including it makes the hazard
# ratio of histology more precise.

# %%
outcome = "Surv(years, rel)"
study = nested.Study(wilms, "rel*instit", measured="histol", outcome=outcome)
print(study)

# %% [markdown]
# Every child who relapsed was read, and has a weight of 1. Of the 3,207 without a relapse whom the
# local hospital found favourable, 537 were read, so each of those stands for about six.
#
# ## Relapse-free survival
#
# `km` estimates a weighted curve for each histology, and compares the curves at `timeofinterest`.

# %%
curves = nested.km(f"{outcome} ~ histol", study, timeofinterest=5)

# %%
ax = curves.plot(
    conf_int=True,
    at_risk=True,
    xmax=10,
    ymin=0.4,
    xlab="Years of follow-up",
    ylab="Relapse-free survival",
    legend_text=["Favourable", "Unfavourable"],
)
ax.figure.savefig(figures / "wilms_km.png", dpi=130)

# %% [markdown]
# After five years, 89% of those with favourable histology are free of relapse, and 59% of the
# others. The difference is 30 percentage points (95% interval 23 to 37).
#
# ## Hazard ratios
#
# `coxph` adjusts for stage, and for age, which `I(age/12)` turns from months into years. `anova`
# tests each term as a whole, such as the four stages together.

# %%
cox = nested.coxph(f"{outcome} ~ histol + stage + I(age/12)", study)
print(cox.table(), cox.anova(), sep="\n\n")
cox.plot().figure.savefig(figures / "wilms_forest.png", dpi=130)

# %% [markdown]
# At a given stage and age, unfavourable histology multiplies the rate of relapse by about 4.5. The
# Cox model assumes that this ratio is the same at all times, and `zph` tests that.

# %%
check = cox.zph()
print(check)
ax = check.plot("histolUH", xlab="Years")
ax.figure.savefig(figures / "wilms_zph.png", dpi=130)

# %% [markdown]
# The assumption fails. The curve is the log hazard ratio over time, and it is greatest in the first
# months. So 4.5 is an average over the follow-up.
#
# ## Standardized risk
#
# What would five-year survival be if all the children, with their own stages and ages, had one
# histology or the other? `stdsurv` takes the outcome, the exposure and the confounders. As the
# hazards are not proportional, `strata()` gives each histology a baseline hazard of its own.

# %%
standardized = nested.stdsurv(
    outcome,
    "strata(histol)",
    "stage + age",
    study,
    exposureofinterest="FH",
    timeofinterest=5,
    standardize="cohort",
)

# %% [markdown]
# Stage and age explain little of the difference, which is still 27 points. `Crude` is the model's
# survival with everyone's histology left as it is. The population attributable risk (PAR) says that
# 24% of the relapses would go if every tumour were favourable. `contrast` gives the ratio of the
# two risks:

# %%
print(standardized.contrast("UH", "FH", 5, scale="ratio", of="risk").round(2))

# %% [markdown]
# ## Would reading more slides pay?
#
# Each variance has two parts. Phase one would remain if every tumour were read, and phase two comes
# from reading only a sample.

# %%
print(cox.variance_by_phase().round(4))

# %% [markdown]
# About half of each variance comes from the sampling. Stage and age are known for every child, and
# `Efficient` uses that to win much of their half back without a single further slide.

# %%
efficient = nested.Efficient("rel*instit", predictors="instit + stage + age")
tuned = nested.Study(wilms, efficient, measured="histol", outcome=outcome)
sharper = nested.coxph(f"{outcome} ~ histol + stage + I(age/12)", tuned)
std_errors = cox.tidy()[["term", "std_error"]].assign(
    efficient=sharper.tidy()["std_error"]
)
print(std_errors.round(3))

# %% [markdown]
# The standard errors of stage and age fall by about a fifth. That of histology hardly moves, since
# the sampling model already used the local reading. [Designs](../docs/guide/designs.md) says more.
