"""How much weight would smokers gain if quitting became more, or less, likely?

Prints the table, and saves the plot as output/nhefs.png.
"""

from pathlib import Path

import matplotlib

import bayes_incremental as bi

matplotlib.use("agg")  # The plot goes to a file, so no screen is needed.

person = ["sex", "race", "age", "education", "wt71"]
habits = ["smokeintensity", "smokeyrs", "exercise", "active"]
data = bi.load_data("nhefs")
model = bi.Model(data, outcome="wt82_71", treatment="qsmk", covariates=person + habits)
effect = model.fit(random_seed=1).cie([0.2, 0.5, 1, 2, 5])
print(effect)

ax = effect.plot()
ax.set(xlabel="δ, multiplying the odds of quitting smoking", ylabel="mean weight gain (kg)")
path = Path("output", "nhefs.png")
path.parent.mkdir(exist_ok=True)
ax.figure.savefig(path, dpi=130)
print(f"Saved {path}")
