"""What a query asks for. Each design works out the estimand's row values in its own way."""

from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True, kw_only=True)
class Estimand:
    """A mean under an intervention, or its contrast, slope or variance.

    Attributes
    ----------
    name
        The name in tables, which is also that of the query method.
    words
        A template that describes the estimates. Its fields are `outcome`, `event`, `share`,
        `having`, `treatment`, `one_more`, `reference` and `by`.
    null
        The value that means no effect. A level has none.
    is_contrast
        Whether the value at a reference δ is subtracted.
    is_slope
        Whether it is a derivative in δ.
    is_variance
        Whether the answer is the variance of the conditional effect, and not the effect itself.
    of_treatment
        Whether it describes who is treated, and not the outcome.
    confounding
        γ: the difference between the arms' mean outcomes that unmeasured confounding causes.
    """

    name: str
    words: str
    null: float | None = None
    is_contrast: bool = False
    is_slope: bool = False
    is_variance: bool = False
    of_treatment: bool = False
    confounding: float = 0.0

    @property
    def is_level(self) -> bool:
        """Whether it is a mean at δ, and not a change in one."""
        return not (self.is_contrast or self.is_slope)

    @property
    def level(self) -> "Estimand":
        """The mean whose change or slope this is."""
        if self.is_level:
            return self
        return TREATED_SHARE if self.of_treatment else CIE.confounded(self.confounding)

    @property
    def in_share(self) -> "Estimand":
        """The same change or slope, of the share treated."""
        return replace(self, of_treatment=True)

    def confounded(self, gamma: float) -> Self:
        return replace(self, confounding=gamma)


CIE = Estimand(name="cie", words="{outcome}")
CICE = replace(
    CIE, name="cice", words="change from {reference} in the {outcome}", null=0.0, is_contrast=True
)
CIDE = Estimand(name="cide", words="slope in δ of the {outcome}", null=0.0, is_slope=True)
VCIDE = replace(CIDE, name="vcide", words="variance over {by} of the slope in δ", is_variance=True)
TREATED_SHARE = replace(CIE, name="treated_share", words="{share} {having}", of_treatment=True)
MEAN_DOSE = replace(TREATED_SHARE, name="mean_dose", words="mean {treatment}")
ESTIMANDS = {one.name: one for one in (CIE, CICE, CIDE, VCIDE, TREATED_SHARE, MEAN_DOSE)}
