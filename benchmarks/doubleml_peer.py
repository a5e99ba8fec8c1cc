"""Our robustness value at extreme δ beside DoubleML's for the ATE, on the same nuisances.

python -m benchmarks.doubleml_peer
"""

import doubleml
import pandas as pd
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayes_incremental as bi

from .common import markdown


def compared(design: str, seed: int) -> dict[str, object]:
    study = getattr(bi.simulate, design)(2000, seed)
    model = study.model(propensity_model=LogisticRegression(), outcome_model=LinearRegression())
    fit = model.fit(random_seed=seed, progressbar=False)
    # DoubleML's bounds are one-sided, so its 95% is our 90%.
    ours = fit.sensitivity(1e12, reference=1e-12).robustness_value(ci_prob=0.9).iloc[0]

    rows = fit.nuisances().sort_values("row")
    columns = {"ml_m": "propensity", "ml_g0": "mu0", "ml_g1": "mu1"}
    given = {theirs: rows[[name]].to_numpy() for theirs, name in columns.items()}
    data = doubleml.DoubleMLData(study.data, "y", "a", study.covariates)
    peer = doubleml.DoubleMLIRM(data, LinearRegression(), LogisticRegression())
    peer.fit(external_predictions={"a": given}).sensitivity_analysis(level=0.95)
    theirs = {name: peer.sensitivity_params[name].item() for name in ("rv", "rva")}
    found = {"rv": ours["rv"], "their rv": theirs["rv"], "rv_interval": ours["rv_interval"]}
    found["their rva"] = theirs["rva"]
    return {"design": design} | {name: f"{value:.5f}" for name, value in found.items()}


if __name__ == "__main__":
    print(f"DoubleML {doubleml.__version__}\n")
    print(markdown(pd.DataFrame([compared(design, 0) for design in ("small", "costs", "counts")])))
