# %% [markdown]
# # Zinc and oesophageal cancer
#
# 431 people had an oesophageal biopsy and were followed for up to 16 years (Abnet et al., JNCI
# 2005). Measuring zinc uses up the tissue, so it was done for 123 of them. Does more zinc go with
# less cancer, and how much cancer might be due to having too little?
#
# This is the analysis in the vignette of R's NestedCohort, by Katki and Mark, and it keeps their
# section numbers. The real data are downloaded on first use.

# %%
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested

figures = Path(globals().get("__file__", "notebook")).parent / "figures"
figures.mkdir(exist_ok=True)

try:
    zinc, notice = nested.load_zinc(), "These are the real zinc data."
except nested.NestedCohortError as error:
    zinc = nested.load_zinc(synthetic=True)
    notice = (
        "SIMULATED DATA: the real zinc file could not be had, so these numbers come from a "
        f"synthetic stand-in and differ from the published ones.\n{error}"
    )
print(notice)

# %% [markdown]
# ## 2. The data
#
# There is a row for every member of the cohort, measured or not. `futime01` is the follow-up in
# days, and `ec01` is 1 if it ended in cancer. `basehist` is what the biopsy showed. `zncent` is
# zinc, scaled so that one unit is about one quartile, and `znquartiles` is its quartile among the
# controls. Zinc and family history (`anyhist`) are missing outside the sample, and that is how the
# package knows who was sampled.

# %%
print(zinc[["futime01", "ec01", "basehist", "sex", "anyhist", "zncent", "znquartiles"]].count())

# %% [markdown]
# ## 3. The sampling model
#
# The sample is no miniature of the cohort. It favours cases, and people whose biopsy was already
# abnormal. Each measured member must therefore stand for all the members like them, with a weight
# of one over their chance of being measured. `samplingmod` is the right-hand side of a logistic
# regression for that chance. `"ec01*basehist"` gives every cell below a fraction of its own: a
# measured control with a normal biopsy stands for 221/17 = 13 people.
#
# Two rules follow. The model must hold everything that decided who was measured, and every cell
# that has members needs someone measured. Merge cells if one has nobody.

# %%
outcome, sampling = "Surv(futime01, ec01 == 1)", "ec01*basehist"
print(nested.coxph(f"{outcome} ~ zncent", sampling, zinc).sampling)

# %% [markdown]
# ## 4. Kaplan-Meier curves
#
# `km` gives a curve for each quartile, adjusted for the sampling but not for confounders. It
# prints how much more risk each has than `exposureofinterest` by the end of follow-up.

# %%
mod = nested.km(f"{outcome} ~ znquartiles", sampling, zinc, exposureofinterest="Q4")

# %% [markdown]
# `summary()` prints the life tables; here is one of the four. The numbers at risk and of events
# are weighted, so they estimate those of the whole cohort. The members "deleted due to
# missingness" still count, through the weights. `mod.riskdiff` keeps the table above, and
# `mod.samplingmod` the logistic regression.

# %%
print(mod["Q4"].summary())

# %% [markdown]
# ### 4.1 Plotting
#
# `plot` takes R's options. `conf_int`, `mark_time` and `at_risk` add confidence bands, censoring
# marks and the numbers at risk.

# %%
ax = mod.plot(
    ymin=0.6 if mod.surv.min() > 0.6 else 0,
    xlab="Days",
    main="Survival by Quartile of Zinc",
    legend_text=["Q1", "Q2", "Q3", "Q4"],
    lty=[1, 2, 3, 4],
    legend_pos=(2000, 0.72),
)
ax.figure.savefig(figures / "zinc_km.png", dpi=130)

# %% [markdown]
# ### 4.2 Weights alone are not enough
#
# Any program that takes weights can draw these curves. Its usual errors are too small, though,
# because it takes a weight of 13 for 13 people observed. Compare them for the lowest quartile:

# %%
lowest = mod["Q1"]
as_if_counted = lowest.surv[-1] * np.sqrt(np.sum(lowest.n_event / lowest.n_risk**2))
print(f"Standard error {lowest.std_err[-1]:.4f}; with weights as counts {as_if_counted:.4f}")

# %% [markdown]
# ## 5. Hazard ratios
#
# `coxph` adjusts for confounders. The first table is on the log scale and the second has the
# hazard ratios: that of `zncent` is for about one quartile more zinc. Only the Wald test is
# given, as likelihood-ratio and score tests do not hold for a weighted likelihood. Delayed entry,
# `strata()` and `offset()` work as in R.

# %%
confounders = "sex + agepill + basehist + anyhist"
coxmod = nested.coxph(f"{outcome} ~ {confounders} + zncent", sampling, zinc)
print(coxmod.summary())

# %% [markdown]
# ## 6. Standardized survival and attributable risk
#
# `stdsurv` fits a Cox model, and predicts survival for one and the same population with its zinc
# set to each quartile in turn. `Crude` is the cohort as it is. The population attributable risk
# (PAR) is the share of the cancers that would not occur if everyone were in the top quartile,
# provided that the association is causal.
#
# The call warns, and we print the warning, because it matters below.

# %%
confounders = "sex + agestr + basehist + anyhist"
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    mod = nested.stdsurv(outcome, "znquartiles", confounders, sampling, zinc, "Q4")
print(*(f"\nWarning: {warning.message}" for warning in caught))

# %%
ax = mod.plot(main="Time to Esophageal Cancer by Quartiles of Zinc", xlab="Days", ymin=0.3)
ax.figure.savefig(figures / "zinc_stdsurv.png", dpi=130)

# %% [markdown]
# The bars are 95% intervals at `timeofinterest`; `cuminc=True` would draw risk instead.
#
# Now the warning. Like R, `stdsurv` standardizes by default to the members whose confounders are
# known. Family history is known only in the sample, which is rich in cases and in dysplasia, so
# the quartiles' rows describe a sicker population than `Crude` does. `standardize="cohort"`
# weights the sample back to the cohort, and is the one to report.

# %%
mod = nested.stdsurv(
    outcome, "znquartiles", confounders, sampling, zinc, "Q4", standardize="cohort"
)

# %% [markdown]
# ## 7. Other topics
#
# ### 7.1 Auxiliary variables
#
# A cheap stand-in for the exposure, or a step on its causal path, has no place in the Cox model.
# It does have one in the sampling model, whether or not it guided the sampling: it tells the
# weights who the unmeasured resemble, and in large samples it can only shrink the errors. The zinc
# study has no such variable, so here is the syntax with age, which gains most for age itself.

# %%
for model in (sampling, f"{sampling} + agepill"):
    table = nested.coxph(f"{outcome} ~ agepill + zncent", model, zinc).tidy()
    print(f"{model:24}", table.set_index("term").std_error.round(4).to_dict())

# %% [markdown]
# ### 7.2 Several exposures
#
# Calcium was measured in the same tissue, and enters like any other term. A member counts as
# sampled only with every variable present. That suits exposures that are measured together; if
# each was measured on different people, multiple imputation wastes less.

# %%
formula = f"{outcome} ~ sex + agepill + basehist + anyhist + zncent + cacent"
print(nested.coxph(formula, sampling, zinc))

# %% [markdown]
# Two exposures are standardized at every pair of levels. Joined by `*` or `interaction()`
# instead of `+`, their effects may interact. This call keeps R's default population, so its
# warning is the one above.

# %%
zinc["caquartiles"] = pd.qcut(zinc["cacent"], 4, labels=["Q1", "Q2", "Q3", "Q4"])
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The standard population")
    mod = nested.stdsurv(outcome, "znquartiles + caquartiles", confounders, sampling, zinc, "Q4,Q4")

# %% [markdown]
# ### 7.3 A full cohort
#
# When nothing is missing, `samplingmod="1"` gives everyone a weight of 1. The estimates are the
# usual ones, and the errors are the robust kind, which do not rely on the model being right.

# %%
mod = nested.stdsurv(outcome, "sex", "agestr + smoke", "1", zinc)

# %% [markdown]
# ### 7.4 Your own data
#
# `read_data` opens text, Excel, Stata, SAS, SPSS, Parquet and R files by their suffix. Give it
# the whole cohort, with empty cells where nothing was measured. Here is a round trip through a
# file as a European spreadsheet would save it.

# %%
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "cohort.csv"
    zinc[["futime01", "ec01", "basehist", "zncent"]].to_csv(path, sep=";", decimal=",", index=False)
    print(nested.coxph(f"{outcome} ~ zncent", sampling, nested.read_data(path)).coef)

# %%
print(notice)
