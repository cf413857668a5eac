# %% [markdown]
# # Zinc and oesophageal cancer
#
# In 1985, 431 people in Linzhou, China, had a biopsy of the oesophagus. Over the next 16 years, 81
# of them were found to have oesophageal cancer (Abnet et al., JNCI 2005). Measuring zinc is costly
# and uses up the tissue, so these data have it for only 123 people. **Does more zinc go with less
# cancer, and how much cancer might be due to having too little?**
#
# You need to know censoring, the Kaplan-Meier curve and the Cox model. What is new is how to make
# the 123, the *sample*, speak for all 431, the *cohort*. Sections 2 to 7 reproduce the tables of
# Katki and Mark's vignette for R's NestedCohort, under its section numbers. So they use R's calls,
# each with the sampling model and the data. For a paper of your own, declare those once, as a
# [study](../docs/vignettes/study.md).
#
# ## 1. Setting up
#
# The data are downloaded on first use. Without them the code runs on a simulated stand-in, whose
# numbers differ from those in the text.

# %%
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested

figures = Path("example_figures")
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
# There is a row for every member of the cohort, measured or not. A *case* is a member who was
# found to have the cancer, and a *control* is any other. These are known for everyone:
#
# | variable | meaning |
# | --- | --- |
# | `futime01` | days of follow-up, until cancer or censoring; the study ends on day 5,980 |
# | `ec01` | 1 if follow-up ended in oesophageal cancer, 0 if it was censored |
# | `sex` | `Female` or `Male` |
# | `agepill` | age in years at the start |
# | `agestr` | age band: `Age<=50`, `51<=Age<=60`, `Age>=61` (`agepill` under 50, 50 to 59, 60 up) |
# | `smoke`, `drink` | tobacco and alcohol: `Never` or `Ever` |
# | `basehist` | baseline histology: what the biopsy showed under the microscope |
#
# | level of `basehist` | meaning |
# | --- | --- |
# | `Normal` | a healthy lining |
# | `Esophagitis` | an inflamed lining |
# | `Mild Dysplasia`, `Moderate Dysplasia`, `Severe Dysplasia` | precancerous cells, by grade |
# | `CIS` | carcinoma in situ: cancer-like cells that have not yet invaded below the lining |
# | `NOS` | not otherwise specified: the biopsy could not be graded |
#
# These are known only for the sample:
#
# | variable | meaning |
# | --- | --- |
# | `zncent` | zinc in the biopsy, with 0 near the median and one unit about one quartile |
# | `znquartiles` | `Q1` (least zinc) to `Q4` (most), cut at the measured controls' quartiles |
# | `cacent` | calcium in the same biopsy, centred and scaled too |
# | `anyhist` | `No Family History` or `Family History` |
#
# The missing values are how the package knows who was sampled, so never drop those rows.

# %%
columns = ["futime01", "ec01", "basehist", "anyhist", "zncent", "znquartiles"]
print(zinc[columns].count())

# %% [markdown]
# ## 3. The sampling model
#
# The sample is no miniature of the cohort. The investigators spent their tissue where it would
# tell most: on cases, and on people whose biopsy was already abnormal. Cases are 46% of the sample
# and 19% of the cohort, so an ordinary analysis of the 123 would greatly overstate the risk.
#
# The remedy is to let each measured member stand for all the members like them, with a *weight* of
# one over their chance of being measured. The *sampling model*, `samplingmod`, is the right-hand
# side of a logistic regression for that chance. `"ec01*basehist"` gives each combination of
# outcome and histology, each *cell*, a chance of its own.
#
# An analysis takes a formula, the sampling model and the data. In the formula, `Surv(time, event)`
# is the outcome, and the predictors follow the `~`. We fit a first Cox model only to ask how many
# were measured in each cell, out of how many:

# %%
outcome, sampling = "Surv(futime01, ec01 == 1)", "ec01*basehist"
fit = nested.coxph(f"{outcome} ~ zncent", sampling, zinc)
print(fit.sampling)

# %% [markdown]
# Of 221 controls with a normal biopsy 17 were measured, so each has a weight of 221/17 = 13. Both
# cases with CIS were measured, so each has a weight of 1. The weights add up to 431.
#
# This works if, within a cell, the measured are a random pick. So the model must hold everything
# that decided who was measured.
#
# ### 3.1 The effective sample size
#
# Weights remove bias, but they add no information. Those 17 controls stand for half of the cohort,
# and chance in their zinc counts 13 times over. The *effective sample size*, (Σw)²/Σw² for weights
# w, sums up the cost. It would be 123 if the weights were equal. Here it is 55: for a cohort
# average, such as mean zinc, the sample is worth about 55 people picked at random.
#
# Take it as a rough guide to how small the study is. The standard errors do not use it, and the
# design was no mistake: hazard ratios need cases, and 123 random picks would hold about 23, not 56.
#
# ### 3.2 Checking the weights
#
# We cannot check the weighted sample's zinc against the cohort's, but we can check anything that
# is known for everyone. `balance` sets the cohort's mean beside the weighted sample's, and `z` is
# their difference in standard errors.

# %%
balance = fit.balance("basehist + sex + agepill + smoke + drink + futime01")
print(balance.round(2))

# %% [markdown]
# Histology agrees exactly, because the weights were built from it. The real test is the other
# variables, and each is within one standard error. A `z` beyond 4 would say that the sampling
# model has missed something. Good balance is reassuring, but it cannot show that nothing else,
# such as the amount of tissue left, decided who was measured.
#
# ### 3.3 Merging a sparse cell
#
# Every cell that has members needs someone measured. Suppose that age had guided the sampling too.
# That makes three times as many cells, and the analysis stops:

# %%
try:
    nested.coxph(f"{outcome} ~ zncent", "ec01*basehist*agestr", zinc)
except nested.DesignError as error:
    print(error)

# %% [markdown]
# Merge the level that it names with its nearest neighbour in meaning. Do so in a new column, so
# that a Cox model can still use every level of `basehist`.

# %%
grades = ["Moderate Dysplasia", "Severe Dysplasia"]
zinc["histology"] = (
    zinc["basehist"].astype(str).replace(grades, "Moderate or Severe")
)
merged = nested.coxph(f"{outcome} ~ zncent", "ec01*histology*agestr", zinc)
after, before = merged.coef["zncent"], fit.coef["zncent"]
print(f"Log hazard ratio {after:.3f}; in section 3, {before:.3f}")

# %% [markdown]
# Merging treats the two grades as if they had been sampled alike, so merge as little as you can,
# and never cases with controls. Here the estimate hardly moves. Age did not guide this sample, so
# we go back to `"ec01*basehist"`.
#
# ## 4. Kaplan-Meier curves
#
# `km` gives a weighted curve for each quartile. It is adjusted for the sampling, but not for
# confounders. *Survival* on this page means being free of oesophageal cancer, and *risk* is one
# minus that. The call compares each quartile with `exposureofinterest` at the end of follow-up.

# %%
mod = nested.km(
    f"{outcome} ~ znquartiles", sampling, zinc, exposureofinterest="Q4"
)

# %% [markdown]
# Each difference is Q4's survival minus the other's, which is the other's extra risk. By day 5,980
# the risk in Q1 is 28 percentage points above that in Q4 (95% interval 8 to 49). The intervals for
# Q2 and Q3 include 0.
#
# `summary()` prints the life tables; here is one of the four. The numbers at risk and of events
# are weighted to estimate the cohort's, which is why they are not whole. Notice that Q4's curve
# has only three steps: all that we say of the top quartile rests on three measured cases. As in R,
# the curve is exp(−cumulative hazard), a close relative of the product formula that you know.

# %%
print(mod["Q4"].summary())

# %% [markdown]
# ### 4.1 The curves, and their cliff
#
# `plot` takes R's options. `conf_int`, `mark_time` and `at_risk` add confidence bands, censoring
# marks and the numbers at risk.

# %%
axes = {"xlab": "Days", "ylab": "Share free of oesophageal cancer"}
ax = mod.plot(
    main="Kaplan-Meier curves by quartile of zinc", ymin=0.6, **axes
)
ax.figure.savefig(figures / "zinc_km.png", dpi=130)

# %% [markdown]
# Q1 falls furthest and Q4 least, but Q2 and Q3 are out of order. And the curves go over a cliff
# just before three years. Is that the weights' doing? Count in the whole cohort, without any:

# %%
days = zinc.loc[zinc["ec01"] == 1, "futime01"]
bunched = days.between(1000, 1100).sum()
print(f"{bunched} of {len(days)} cancers fall between days 1,000 and 1,100")

# %% [markdown]
# The cliff is in the data. Cancers do not start in unison, but they are *found* in unison when
# many people are examined at once. The cohort took part in a nutrition trial, and the area's
# dysplasia trial held a round of endoscopy in 1987 (Dawsey et al., Cancer Epidemiology, Biomarkers
# & Prevention 1994). That is the likely cause, though the data do not say how a cancer was found.
#
# So these are times of diagnosis, not of onset, and a risk quoted near day 1,000 depends on which
# side of the cliff you choose. The Cox model is not troubled: its baseline hazard may take any
# shape, as long as the groups share it.
#
# ### 4.2 Weights alone are not enough
#
# Any program that takes weights can draw these curves. But if it reads a weight of 13 as 13 people
# observed, its standard errors are too small. For Q1 at the end of follow-up, they are about half
# the size:

# %%
lowest = mod["Q1"]
as_if_counted = lowest.surv[-1] * np.sqrt(
    np.sum(lowest.n_event / lowest.n_risk**2)
)
ours = lowest.std_err[-1]
print(
    f"Standard error {ours:.4f}; with weights as counts {as_if_counted:.4f}"
)

# %% [markdown]
# ## 5. Hazard ratios
#
# People with little zinc may differ in other ways that bear on cancer. `coxph` adjusts for such
# *confounders*. Histology is in both models, with two jobs: in the sampling model it undoes the
# sampling, and in the Cox model it compares like with like.

# %%
confounders = "sex + agepill + basehist + anyhist"
coxmod = nested.coxph(f"{outcome} ~ {confounders} + zncent", sampling, zinc)
print(coxmod.summary())

# %% [markdown]
# The hazard ratio of `zncent` is 0.73 (0.57 to 0.93): among people alike in sex, age, histology
# and family history, about one quartile more zinc goes with a 27% lower hazard. Each level of a
# category is compared with its first, so mild dysplasia has 4.9 times the hazard of a normal
# biopsy. Give little heed to NOS and CIS, which have three members and two.
#
# Only the Wald test is given, because the likelihood-ratio and score tests of your course do not
# hold for a weighted likelihood.
#
# ## 6. Standardized survival and attributable risk
#
# A hazard ratio does not say how many people fall ill. For that, `stdsurv` *standardizes*. It fits
# a Cox model, sets everyone's zinc to Q1 while leaving their confounders as they are, and averages
# their predicted curves. Then it does the same for Q2, Q3 and Q4. The four curves describe the
# same people, so the confounders cannot explain the gaps between them.
#
# `Crude` is survival with everyone's zinc left as it is. The *population attributable risk* (PAR)
# is the share of that risk which would go if everyone were in Q4, were the association causal:
#
# PAR = 1 − (risk if everyone were in Q4) / (crude risk)
#
# First comes R's analysis, which takes age in bands. It warns, and we print the warning.

# %%
confounders = "sex + agestr + basehist + anyhist"
analysis = (outcome, "znquartiles", confounders, sampling, zinc, "Q4")
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    mod = nested.stdsurv(*analysis)
print(*(f"\nWarning: {warning.message}" for warning in caught))

# %% [markdown]
# ### 6.1 Whose survival?
#
# Something is odd: `Crude` should be near the average of the four quartiles, yet it is well above
# it. The warning says why. Like R, `stdsurv` averages by default over the members whose
# confounders are known. Family history is known only in the sample, which is rich in dysplasia. So
# the quartiles describe a sicker population than `Crude` does, and the PAR compares the two.
# `standardize="cohort"` weights the sample back to the cohort, and is the one to report.

# %%
mod = nested.stdsurv(*analysis, standardize="cohort")

# %% [markdown]
# Survival rises in every quartile, and only Q1 now does worse than `Crude`. The risk is 6.13% with
# everyone in Q4, against a crude 22.17%, so the PAR is 1 − 6.13/22.17 = 0.72.
#
# ### 6.2 Why Crude changes with the model
#
# `Crude` is 0.7783 here, 0.7811 in section 7.2 and 0.7863 in section 7.3, for the same cohort.
# Despite its name it is not read off the data. It is the weighted average of what the Cox model
# predicts for each measured member, and other terms give other predictions. Taking it from the
# model puts both risks of the PAR on one footing. The cohort's own curve needs no model:

# %%
whole = nested.km(f"{outcome} ~ 1", "1", zinc, verbose=False)
print(f"Survival of all {len(zinc)} members: {whole.surv[-1]:.4f}")

# %% [markdown]
# All three are within about half a standard error of it. A wide gap would cast doubt on the Cox
# model or on the weights.
#
# ### 6.3 Why the PAR's interval is lopsided
#
# The PAR is 0.72, and its interval runs far down, to 0.21, but only a little up, to 0.90. The
# reason is that 1 − PAR is a ratio of two risks. Like a hazard ratio, it gets an interval that is
# symmetric on the log scale: divide and multiply by one factor.

# %%
par, std_error = mod.PARtable.loc["PAR", ["Estimate", "StdErr"]]
ratio = 1 - par
factor = np.exp(1.96 * std_error / ratio)
low, high = ratio / factor, ratio * factor
print(f"Ratio {ratio:.3f}, factor {factor:.2f}: {low:.2f} to {high:.2f}")
print(f"One minus those limits: {1 - high:.2f} to {1 - low:.2f}")
margin = 1.96 * std_error
print(f"PAR +/- 1.96 StdErr:    {par - margin:.2f} to {par + margin:.2f}")

# %% [markdown]
# The symmetric interval passes 1, as if more than all of the cancers could be prevented. The
# lopsided one never does. It can go below 0, as in R's analysis, where −0.25 means that moving
# everyone to Q4 might *raise* the risk by a quarter.
#
# ### 6.4 Intervals for a small sample
#
# All the intervals so far rest on large-sample theory. With an effective sample size of 55, and
# three cases in Q4, they tend to be too short. `small_sample=True` leaves the estimates alone. It
# enlarges the standard errors, to allow for the pull of each member on the fit, and uses Student's
# *t* in place of 1.96. Each estimate gets its own degrees of freedom, `df`, which are few when a
# few members supply most of its variance.

# %%
small = nested.coxph(
    f"{outcome} ~ sex + agepill + basehist + anyhist + zncent",
    sampling,
    zinc,
    small_sample=True,
)
ratios = small.tidy(exponentiate=True).set_index("term")
columns = ["estimate", "conf_low", "conf_high", "df"]
print(ratios.loc[["zncent", "basehistNOS"], columns].round(2))

# %% [markdown]
# Zinc's interval barely widens, from 0.57–0.93 to 0.56–0.95, since it draws on all 56 measured
# cases. That of NOS, with its one case, now admits that we know next to nothing.

# %%
mod = nested.stdsurv(*analysis, standardize="cohort", small_sample=True)

# %% [markdown]
# The PAR leans on Q4. It has 11 degrees of freedom, and its lower limit falls from 0.21 to 0.08.
# These are the intervals to report.
#
# ### 6.5 The curves to report

# %%
ax = mod.plot(
    main="Survival by quartile of zinc, standardized to the cohort",
    ymin=0.4,
    **axes,
)
ax.figure.savefig(figures / "zinc_stdsurv.png", dpi=130)

# %% [markdown]
# The bars are the 95% intervals on day 5,980, moved sideways to keep them apart. `Crude` happens to
# lie almost on Q3. `cuminc=True` would draw risk instead of survival.
#
# Unlike the Kaplan-Meier curves, the quartiles here all step on the same days and cannot cross,
# because they share one baseline hazard. The cliff is in that baseline, so every curve has it,
# deeper where the hazard is higher. That tidiness is the model's assumption, not further evidence.
#
# ## 7. Other topics
#
# ### 7.1 Auxiliary variables
#
# A cheap stand-in for the exposure, or a step on its causal path, has no place in the Cox model.
# It does have one in the sampling model, whether or not it guided the sampling: it tells the
# weights whom the unmeasured resemble, and in large samples it can only shrink the standard
# errors. The zinc study has no such variable, so we try age. That shrinks the standard error of age
# itself, and hardly that of zinc.

# %%
for model in (sampling, f"{sampling} + agepill"):
    table = nested.coxph(f"{outcome} ~ agepill + zncent", model, zinc).tidy()
    print(f"{model:24}", table.set_index("term").std_error.round(4).to_dict())

# %% [markdown]
# ### 7.2 Several exposures
#
# Calcium enters like any other term. A member counts as sampled only with every variable present.
# That suits exposures that are measured together; if each was measured on different people,
# [multiple imputation](../docs/guide/imputation.md) wastes less.

# %%
formula = f"{outcome} ~ sex + agepill + basehist + anyhist + zncent + cacent"
print(nested.coxph(formula, sampling, zinc))

# %% [markdown]
# Calcium shows no clear association, and does not explain zinc's: that hazard ratio is now 0.70.
#
# Two exposures are standardized at every pair of levels, so `Q1,Q4` is the least zinc with the
# most calcium. Joined by `*` in place of `+`, their effects may interact. To match R's table, this
# call keeps R's population, and hides the warning of section 6.

# %%
zinc["caquartiles"] = pd.qcut(
    zinc["cacent"], 4, labels=["Q1", "Q2", "Q3", "Q4"]
)
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The standard population")
    mod = nested.stdsurv(
        outcome,
        "znquartiles + caquartiles",
        confounders,
        sampling,
        zinc,
        "Q4,Q4",
    )

# %% [markdown]
# ### 7.3 A full cohort
#
# When nothing is missing, `samplingmod="1"` gives everyone a weight of 1. The estimates are the
# usual ones, and the standard errors are the robust kind, which do not rely on the model being
# right. Here the exposure is sex, and adjusted for age and smoking it makes no clear difference.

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
    zinc[["futime01", "ec01", "basehist", "zncent"]].to_csv(
        path, sep=";", decimal=",", index=False
    )
    again = nested.read_data(path)
    print(nested.coxph(f"{outcome} ~ zncent", sampling, again).coef)

# %% [markdown]
# ## 8. The answer
#
# What follows is about the real data, so check which you ran.

# %%
print(notice)

# %% [markdown]
# **More zinc does go with less cancer.** Among people alike in sex, age, histology and family
# history, about one quartile more zinc goes with a 27% lower hazard (95% interval 5% to 44%).
# Standardized to the cohort, the 16-year risk is 35% in the lowest quartile and 6% in the highest,
# a difference of 29 percentage points (13 to 45). The two middle quartiles lie between them, at
# 18% and 22%.
#
# **How much cancer is due to too little zinc is far less certain.** If everyone had the zinc of
# the top quartile, an estimated 72% of the risk would go, but anything from 8% to 92% fits the
# data. Even that takes the association to be causal, which this study cannot show. Zinc was
# observed, not assigned, and may be a marker of a better diet. The risks also treat the censored
# as if they could still get the cancer, which those who died of something else could not. And they
# are the risks of a place where this cancer is unusually common.
#
# ## 9. Exercises
#
# 1. **A wrong sampling model.** Refit the Cox model of section 5 with `"ec01"` as the sampling
#    model. What do the warning and `balance()` tell you? The effective sample size goes up: is
#    this the better analysis?
# 2. **Cause or effect?** A cancer found at the cliff may have been growing at the time of the
#    biopsy, and have lowered its zinc. Refit the model of section 5 with `small_sample=True` and
#    `subset="futime01 > 1100"`. Does the association last?
# 3. **A more modest goal.** Merge Q2, Q3 and Q4 into one level, as in section 3.3, keeping the
#    missing values missing. Repeat the `stdsurv` call of section 6.4 to find the PAR if nobody were
#    in Q1. Why is it smaller than 0.72, and why is its interval shorter?
#
# <details>
# <summary>Answers</summary>
#
# 1. Normal biopsies are 25% of the weighted sample and 56% of the cohort, a `z` of −7.9. The
#    effective sample size is 95.5 only because the weights are more even: it says nothing of bias.
#    Zinc's hazard ratio hardly moves, to 0.72, but the sample now stands for a sicker cohort.
# 2. Yes. On the 29 measured cases that remain, the hazard ratio is 0.72 (0.53 to 0.98). That counts
#    against early tumours as the whole explanation, but says nothing about confounding.
# 3. With `zinc["znquartiles"].map({"Q1": "Low", "Q2": "Higher", "Q3": "Higher", "Q4": "Higher"})`
#    as the exposure and `"Higher"` as the level of interest, the PAR is 0.25 (0.05 to 0.41). Only
#    the lowest quartile moves, and not all the way to the top. The risk that it moves to rests on
#    27 measured cases, not three.
#
# </details>
