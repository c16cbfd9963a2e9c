"""The tables of the first stages."""

from dataclasses import replace

import numpy as np

from plsim._analysis.estimates import Estimates
from plsim._checks.instrument_strength import Stage
from plsim._results.effects_table import Effects, Source


class FirstStageTable(Effects):
    """One first stage, under the results' ``cov_type``. It goes into ``summary_col``.

    Attributes
    ----------
    params, bse, pvalues : Series
        The slopes of the model's exogenous columns, and then of the instruments.
    fvalue, f_pvalue : float
        The robust F test of the excluded instruments.
    conditional_fvalue : float
        With several endogenous variables, the F of what the instruments explain of this
        one alone (Sanderson and Windmeijer 2016). With one, it is ``fvalue``.
    """

    def __init__(self, stage: Stage, df: float | None, source: Source) -> None:
        errors, test = np.sqrt(np.abs(stage.cov.diagonal())), stage.test
        self.fvalue, self.f_pvalue = test.fvalue, test.pvalue
        self.conditional_fvalue = stage.conditional_f
        note = (
            f"Excluded instruments: F({test.df}, {test.df_denom:.6g}) = "
            f"{self.fvalue:.2f}, p-value {self.f_pvalue:.3g}."
        )
        if self.conditional_fvalue != self.fvalue:
            note += f" Given the others, F = {self.conditional_fvalue:.2f}."
        super().__init__(
            Estimates(stage.names, stage.values, errors, df),
            stage.cov,
            replace(source, endog_name=stage.name),
            f"First Stage of {stage.name}",
            "coef",
            [note],
        )


class FirstStages(dict[str, FirstStageTable]):
    """The first stages, by the names of their endogenous variables."""

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "\n".join(table._repr_html_() for table in self.values())
