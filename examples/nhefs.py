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
labels = {"wt82_71": "weight gain (kg)", "qsmk": "quitting smoking"}
model = bi.Model(data, "wt82_71", "qsmk", person + habits, labels=labels)
fit = model.fit(random_seed=1)
print(fit.cice(2))

ax = fit.cie([0.2, 0.5, 1, 2, 5]).plot()
path = Path("output", "nhefs.png")
path.parent.mkdir(exist_ok=True)
ax.figure.savefig(path, dpi=130)
print(f"Saved {path}")
