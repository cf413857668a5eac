# %% [markdown]
# # Choosing and declaring a design
#
# A *design* says how the measured members came to be measured. The weights and the standard errors
# follow from it, and nothing else in an analysis changes with it. **Which design is yours?** Ask,
# in this order:
#
# 1. Were controls drawn from those at risk when each case occurred? Use `NestedCaseControl`.
# 2. Was a random subcohort drawn, and were the cases added? Use `CaseCohort`.
# 3. Were fixed numbers drawn from strata? Use `Stratified`.
# 4. Otherwise, or if specimens were lost along the way, give a formula. It is a logistic model that
#    estimates each member's chance of being measured.
#
# Then, if the cohort has variables that predict the exposure, wrap the design in `Efficient` or
# `Calibrated`.

# %%
import pandas as pd

import nestedcohort as nested

wilms, mgus = nested.load_nwtco(), nested.load_mgus2()
outcome = "Surv(edrel, rel)"
formula = f"{outcome} ~ stage + histol + age"

# %% [markdown]
# ## One sample, declared six ways
#
# Of 4,028 children with Wilms tumour, those who relapsed (`rel`) and a random subcohort had their
# histology read centrally (`histol`). The local hospital's reading, `instit`, is known for
# everyone. Each of these six declarations is true of that sample. The table has their standard
# errors for one Cox model.

# %%
designs = {
    "known": nested.KnownProbabilities("p"),
    "case-cohort": nested.CaseCohort("in.subcohort"),
    "stratified": nested.Stratified("rel + instit"),
    "fitted": "rel*instit",
    "calibrated": nested.Calibrated("rel*instit", "rel*instit + stage + age"),
    "efficient": nested.Efficient("rel*instit", "instit + stage + age"),
}
studies = {
    name: nested.Study(wilms, design, measured="histol", outcome=outcome)
    for name, design in designs.items()
}
fits = {
    name: nested.coxph(formula, study).tidy()
    for name, study in studies.items()
}
std_errors = {
    name: fit.set_index("term").std_error for name, fit in fits.items()
}
print(pd.DataFrame(std_errors).round(4))

# %% [markdown]
# Known probabilities are the least precise, because estimating them corrects for the luck of the
# draw. Stratifying after the fact by the local histology helps with the central one: its standard
# error falls from 0.145 to 0.133.
#
# `Calibrated` makes the weighted totals of stage and age equal the cohort's. That does little for
# their hazard ratios, which depend on how stage and age go with relapse, and not on their totals.
# `Efficient` works out what the ratios do depend on, and gains a fifth.
#
# ## Check what you declared
#
# A study can be checked before any model is fitted. Its counts should match your own records. A
# wide range of weights, or an effective sample size far below the sample's, means that a few
# members carry the analysis.

# %%
print(studies["stratified"])

# %% [markdown]
# `phase_two_share` is the part of each variance that measuring everyone would remove. Here it is
# about half.

# %%
fit = nested.coxph(formula, studies["stratified"])
print(fit.variance_by_phase().round(4))

# %% [markdown]
# ## A matched nested case-control study
#
# The Mayo Clinic followed 1,373 people with a monoclonal gammopathy (MGUS) for progression to a
# cancer (`cause` 1). In this simulated sample, each progression has two controls of the same sex,
# and only they have the serum spike, `spike_ncc`.
#
# Declare the event, the time scale and the matching as they were when the controls were drawn. The
# analysis is then free of the matched sets, but should adjust for the matching variables.

# %%
progression = "Surv(time, cause == 1)"
matched = nested.NestedCaseControl(progression, controls=2, match="sex")
study = nested.Study(mgus, matched, measured="spike_ncc")
print(nested.coxph(f"{progression} ~ spike_ncc + sex + age", study))

# %% [markdown]
# The line `Design` is a check: this design would draw about 298 people, and the data have 306.
#
# ## A design that does not fit is refused
#
# With one control for each case, a sample of this size could not have arisen.

# %%
try:
    wrong = nested.NestedCaseControl(progression, controls=1, match="sex")
    nested.Study(mgus, wrong, measured="spike_ncc")
except nested.DesignError as error:
    print(error)

# %% [markdown]
# ## Trying a design on complete data
#
# If a variable is known for everyone, you can see what sampling it would have cost. A design that
# marks its own sample analyses only those members. Here the subcohort is every 20th, 10th, 4th or
# 2nd row, and the size of the spike, `mspike`, plays the costly marker.

# %%
mgus["row"] = range(len(mgus))
for every in (20, 10, 4, 2):
    trial = nested.Study(
        mgus, nested.CaseCohort(f"row %% {every} == 0"), outcome=progression
    )
    fit = nested.coxph(f"{progression} ~ mspike", trial)
    std_error = fit.tidy().std_error.item()
    print(f"{fit.n} measured: standard error {std_error:.3f}")

# %% [markdown]
# Beyond about three others for each of the 115 cases, further assays gain little. For a marker that
# nobody has measured yet, see [Planning a study](../docs/vignettes/planning.md).
# [Designs](../docs/guide/designs.md) describes each design in full.
