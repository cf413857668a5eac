# %% [markdown]
# # A thousand proteins in one case-cohort study
#
# **All of these data are simulated.** A cohort of 20,000 is followed for up to ten years. In a
# random subcohort and in the cases, 1,000 proteins are measured. The first five raise or lower the
# hazard. The others do nothing, though all are skewed and rise with age, as real ones do. **Can we
# find the five, and no others?**
#
# This first cell only makes the data: a table of the cohort, and a table of the proteins.

# %%
import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import nestedcohort as nested

figures = Path("example_figures")
figures.mkdir(exist_ok=True)
print("SIMULATED DATA: no real people or proteins.")

rng, size = np.random.default_rng(1), 20_000
age, active = rng.uniform(40, 70, size), rng.normal(size=(size, 5))
log_hazard = 0.06 * (age - 55) + active @ [0.45, 0.4, 0.35, -0.35, -0.4]
onset = rng.exponential(800 / np.exp(log_hazard))
end = rng.uniform(5, 10, size)
cohort = pd.DataFrame(
    {"time": np.minimum(onset, end), "case": onset < end, "age": age}
)
cohort["subcohort"] = nested.draw_subcohort(cohort, 1000, seed=1)

measured = cohort.index[cohort["subcohort"] | cohort["case"]]
levels = np.hstack([active[measured], rng.normal(size=(len(measured), 995))])
names = [f"P{number:04}" for number in range(1, 1001)]
proteins = pd.DataFrame(
    np.exp(levels + 0.02 * age[measured, None]), measured, names
)

# %% [markdown]
# ## The scan
#
# The proteins stay in a table of their own, with a row for each measured member and the cohort's
# index. `scan` adds each in turn to a Cox model of age. `scale=True` gives the hazard ratios per
# standard deviation, so that they can be compared.

# %%
model, design = "Surv(time, case) ~ age", nested.CaseCohort("subcohort")
study = nested.Study(cohort, design, outcome="Surv(time, case)")
found = nested.scan(model, study, markers=np.log(proteins), scale=True)
print(found)

# %% [markdown]
# Among a thousand tests, some p-values are small by chance. `q` allows for that: of the markers
# with q < 0.05, about 5% at most are expected to be false discoveries. Here those are just the five
# that matter.
#
# The volcano plot sets each protein's p-value against its hazard ratio. In the Q-Q plot, proteins
# that do nothing should follow the diagonal, and they do.

# %%
ax = found.plot(main="Simulated proteins")
ax.figure.savefig(figures / "proteins_volcano.png", dpi=130)
ax = found.plot("qq", main="Simulated proteins")
ax.figure.savefig(figures / "proteins_qq.png", dpi=130)

# %% [markdown]
# ## From the laboratory's sheet
#
# Real results come as a wide sheet, so let us make one. It has a title, a row of units under the
# names, `<LOD` for the lowest results, and each protein's limit of detection below the table.

# %%
cohort["sample"] = [f"S{number:05}" for number in cohort.index]
lod = proteins.quantile(0.05).round(3)
reported = proteins.round(3).astype(object).mask(proteins < lod, "<LOD")
rows = [
    ["Simulated protein panel"],
    ["sample", *names],
    ["", *["ng/mL"] * len(names)],
]
rows += [
    *reported.set_index(cohort.loc[measured, "sample"]).itertuples(),
    [],
    ["LOD", *lod],
]

# %% [markdown]
# A member with `<LOD` was measured. As missing values, those results would be left out of each
# protein's fit, although they are its lowest. Here they stand for half the limit, which is taken
# from the sheet's own row. An Excel file is read with the same call.

# %%
with tempfile.TemporaryDirectory() as folder:
    sheet = Path(folder, "laboratory.csv")
    with sheet.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    laboratory = nested.read_data(sheet, beyond_limit="half", limits="LOD")

below = nested.cells_beyond_limit(laboratory)
members = below["row"].nunique()
print(f"{len(below):,} results of {members:,} members were below the limit.")

# %% [markdown]
# The sheet knows members by their sample's name. With `id="sample"`, the scan matches its rows to
# the cohort's by that column. It finds the same five proteins.

# %%
by_sample = nested.Study(
    cohort, design, outcome="Surv(time, case)", id="sample"
)
panel = np.log(laboratory.set_index("sample"))
print(nested.scan(model, by_sample, markers=panel, scale=True))

# %% [markdown]
# ## Why the p-values are not Wald's
#
# A scan's p-values come from a score test. The usual Wald test, an estimate over its standard
# error, finds too much when a marker is skewed. To see that, leave out the logarithm, so that a few
# extreme values dominate each protein. Of the 995 that do nothing, about one should have p < 0.001.

# %%
null = nested.scan(model, study, markers=proteins.iloc[:, 5:]).tidy()
null["wald"] = 2 * stats.norm.sf((null["estimate"] / null["std_error"]).abs())
print(
    "Null proteins with p < 0.001:",
    (null[["p_value", "wald"]] < 0.001).sum().to_dict(),
)

# %% [markdown]
# One scan can only hint at the difference. [Simulations](../docs/simulations.md) measures it.
#
# ## The discoveries together
#
# A scan takes one protein at a time. For a joint model, add the few that matter to the study. These
# hazard ratios are per unit of the logarithm. Remember that estimates which were picked for being
# large are, on average, too large.

# %%
hits = found.tidy().query("q_value < 0.05")["marker"].tolist()
joint = nested.coxph(
    " + ".join([model, *hits]), study.assign(**np.log(proteins[hits]))
)
print(joint.table())

# %% [markdown]
# [Many markers](../docs/guide/markers.md) has more, and covers matched sets too.
