"""The tables of the first stages."""

import numpy as np
import pandas as pd

from plsim._regression.estimates import Estimates
from plsim._regression.instrument_strength import Stage
from plsim._results.tables import EstimateTable


class FirstStageTable(EstimateTable):
    """One first stage, under the results' ``cov_type``.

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

    def __init__(self, stage: Stage, df: float | None) -> None:
        errors = np.sqrt(np.abs(stage.cov.diagonal()))
        self._estimates = Estimates(stage.names, stage.values, errors, df)
        self._title, self._test = f"First Stage of {stage.name}", stage.test
        self.params, self.bse, self.pvalues = (
            pd.Series(x, stage.names, copy=True)
            for x in (stage.values, errors, self._estimates.pvalues)
        )
        self.fvalue, self.f_pvalue = stage.test.fvalue, stage.test.pvalue
        self.conditional_fvalue = stage.conditional_f

    def _footnotes(self) -> list[str]:
        test = self._test
        note = (
            f"Excluded instruments: F({test.df}, {test.df_denom:.6g}) = "
            f"{self.fvalue:.2f}, p-value {self.f_pvalue:.3g}."
        )
        if self.conditional_fvalue != self.fvalue:
            note += f" Given the others, F = {self.conditional_fvalue:.2f}."
        return [note]


class FirstStages(dict[str, FirstStageTable]):
    """The first stages, by the names of their endogenous variables."""

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "\n".join(table._repr_html_() for table in self.values())
