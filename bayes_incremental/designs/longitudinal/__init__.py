"""Treatment over time: regressions that run backwards from the outcome to the first period.

With Hₜ all that is known before treatment Aₜ, and c and ξ equal to Y after the last period:

    mₜ(a) = E(cₜ₊₁ | Hₜ, Aₜ = a)       cₜ = mₜ(0) + qₜ (mₜ(1) − mₜ(0))
    ξₜ = cₜ + δ^Aₜ (ξₜ₊₁ − cₜ) / Dₜ

c₁ and ξ₁ are a unit's plug-in and influence value. docs/over-time.md adds dropout and survival.
"""
