"""What all models share: a checked design, and the problem that it poses."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from plsim._analysis.analysis import Analysis
from plsim._arrays import column_ranges
from plsim._distributed.analysis import needs_rows
from plsim._distributed.covariance import SummedCovariance
from plsim._inference.covariance import Covariance
from plsim._inputs import Design, total_offset
from plsim._inputs.design.dropped_rows import without_fitted_rows
from plsim._likelihoods.base import Likelihood
from plsim._likelihoods.families import check_response
from plsim._likelihoods.glm import likelihood_class, likelihood_of
from plsim._likelihoods.outcomes import Outcome
from plsim._linear.coordinates import Coordinates, sparse_columns
from plsim._linear.least_squares import WithinLeastSquares
from plsim._linear.sample import Sample, is_wide
from plsim._linear.spread import Spread
from plsim._results.base import Results
from plsim._saving import archive, pickling
from plsim._setup import cov_options, fixed_effects
from plsim._setup.design_checks import check_curves, check_rank, check_rows
from plsim._setup.first_stage import FirstStage
from plsim._threads import in_threads
from plsim._typing import Array, BoolArray
from plsim._warnings import warn

Self = TypeVar("Self", bound="Model")

# What _setup makes from the design, and a pickle therefore leaves out.
_DERIVED = {"endog", "exog", "formula", "endog_names", "exog_names"}
_DERIVED |= {"_design", "_counts", "_n_groups", "_spread", "_absorbed"}


class Model:
    """A response, with columns for an index and for a linear part.

    Attributes
    ----------
    endog, exog : ndarray
        The response and the columns, index first, on the rows that were kept.
    endog_names : str
    exog_names : list of str
    formula : str or None
    family : statsmodels family
    """

    _kind: str  # the public name, by which saved files know the model
    _results_class: type[Results]

    @in_threads
    def _setup(
        self: Self, design: Design, family: families.Family | Outcome | None = None
    ) -> Self:
        self.family: Any = family or families.Gaussian()
        if not design.has_rows:
            self._design, self.formula = design, design.formula
            self.endog_names, self.exog_names = design.endog_name, list(design.names)
            return self
        design = self._informative(design.source)
        self._absorbed = fixed_effects.absorbed_by(design)
        if design.instruments is not None:
            design = FirstStage(design, self._absorbed).design()
        self._design = design
        self.endog, self.exog, self.formula = design.endog, design.exog, design.formula
        self.endog_names, self.exog_names = design.endog_name, list(design.names)
        self._counts = design.counts
        self._n_groups = design.n_groups
        check_rows(design)
        self._check_response()

        low, high = column_ranges(self.exog)
        check_curves(design, low == high)
        for j in np.flatnonzero(low == high):
            raise ValueError(
                f"The column {design.names[j]} is constant. Remove it: the curve takes "
                "the place of an intercept."
            )
        spread = Spread.of(self.exog, self._counts, low, high)
        if not self._wide:
            check_rank(design, spread)
        self._spread = spread.without_outliers(self.exog, self._counts, low, high)
        return self

    def _informative(self, design: Design) -> Design:
        """Drop the rows that their own fixed effects would fit perfectly."""
        ends = likelihood_class(self.family)(design.endog).ends()
        return fixed_effects.without_uninformative(design, ends)

    def _check_response(self) -> None:
        design = self._design
        check_response(
            self.family, self.endog, design.endog_name, "exposure" in design.extras
        )

    def _likelihood(self, design: Design) -> Likelihood:
        return likelihood_of(self.family, design.endog, design.weights / design.counts)

    @property
    def exog_index(self) -> Array:
        """The columns of the index."""
        return self.exog[:, : self._design.n_index]

    @property
    def data(self) -> SimpleNamespace:
        """The names of ``params``, where ``summary_col`` looks for them."""
        return SimpleNamespace(param_names=list(self._design.coefficient_names))

    @property
    def exog_linear(self) -> Array:
        """The linear columns."""
        return self.exog[:, self._design.n_index :][:, : self._design.n_linear]

    def __repr__(self) -> str:
        formula = self.formula or self.endog_names
        rows = f"{len(self.endog):,} rows" if self._design.has_rows else "distributed"
        return f"<{type(self).__name__}: {formula}, {rows}>"

    if not TYPE_CHECKING:  # or any name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            if name in ("endog", "exog", "exog_index", "exog_linear"):
                raise needs_rows(name, "Take the columns from the frame.")
            return object.__getattribute__(self, name)

    def __copy__(self: Self) -> Self:
        new = object.__new__(type(self))
        vars(new).update(vars(self))
        return new

    def __deepcopy__(self: Self, memo: Any) -> Self:
        return copy.copy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._design.has_rows:
            raise TypeError(
                "A model with distributed=True cannot be pickled, since its rows are "
                "elsewhere. Pickle its results, or build it again from the frame."
            )
        ours = type(self).__module__.startswith("plsim.")
        kind = pickling.public(self._kind) if ours else type(self)
        design = pickling.design_as_file(self._design)
        settings = {key: x for key, x in vars(self).items() if key not in _DERIVED}
        return object.__new__, (kind,), (design, settings)

    def __setstate__(self, state: tuple[archive.File, dict[str, Any]]) -> None:
        file, settings = state
        vars(self).update(settings)
        self._setup(pickling.design_from_file(file), self.family)

    def _with_design(self: Self, design: Design) -> Self:
        """Return the like model of other rows or terms."""
        return copy.copy(self)._setup(design, self.family)

    def _with_covariance(
        self: Self, cov_type: str, cov_kwds: Mapping[str, Any] | None
    ) -> tuple[Self, Covariance]:
        """Return a covariance, and the model of the rows that have cluster labels."""
        if not isinstance(cov_kwds, Mapping | None):
            raise TypeError("cov_kwds must be a dict, such as {'groups': 'firm'}.")
        model, keywords = self, dict(cov_kwds or {})
        if not self._design.has_rows:
            return self, SummedCovariance.asked(self._design, cov_type, keywords)
        kind = cov_options.cov_name(cov_type)
        labels = cov_options.row_labels(self._design, kind, keywords)
        missing = np.zeros(len(self.endog), bool)
        for key, values in labels.items():
            missing |= pd.isna(values).any(axis=1)
            if missing.any() and self._design.strict:
                raise ValueError(
                    f"{key} has missing values ({missing.sum():,} of them). Fill them "
                    "in, or build the model with missing='drop'."
                )
        if missing.any():  # and with those rows, any that they leave alone in a level
            model = self._with_design(without_fitted_rows(self._design, missing))
            before, after = (x._design.selection.kept for x in (self, model))
            assert after is not None
            missing = ~np.isin(
                np.arange(len(missing)) if before is None else before, after
            )
        keywords |= {key: values[~missing] for key, values in labels.items()}
        return model, cov_options.make_covariance(model._design, cov_type, keywords)

    def _coordinates(
        self, used: BoolArray | None = None, keep_zeros: bool = False
    ) -> Coordinates:
        """Return the coordinates of the ``used`` columns, or of all."""
        design = self._design
        sparse = sparse_columns(self.exog, design.curves) if keep_zeros else None
        maps = Coordinates.of(
            self._spread, design.curves, design.n_linear, used, not self._wide, sparse
        )
        centre, deviations = maps.centre.copy(), np.ones(maps.n_index)
        if not (axes := [axis for axis in maps.indices if axis.term.standardize]):
            return maps
        for axis in axes:
            # The centre that whitening uses may have far values pulled in.
            x = self.exog[:, own := list(axis.term.columns)]
            spread = Spread.of(x, self._counts, *(ends := column_ranges(x)))
            centre[own] = spread.centre
            if "sampling_weights" in design.extras:  # the population's deviations
                spread = Spread.of(x, self._counts * design.sampling_weights, *ends)
            deviations[axis.rows] = spread.deviation
        return replace(maps, centre=centre, deviations=deviations)

    def _sample(self, coordinates: Coordinates, splines: bool = False) -> Sample:
        """Return the whitened rows. Splines hold their groups' levels themselves."""
        design = self._design
        weights = self._design.weights
        first = self._design.first_stage
        if np.array_equal(weights, self._counts):
            weights = self._counts  # one array serves as both
        likelihood = self._likelihood(design)
        columns, absorbed = coordinates.whiten(self.exog), self._absorbed
        if splines and design.groups is not None:
            absorbed = fixed_effects.absorbed_by(design, with_groups=False)
        for option, given in ("absorb", absorbed), ("first_stage", first):
            if given is not None:
                likelihood.require(option, "Leave it out.")
        return Sample(
            likelihood,
            columns,
            coordinates.index_map.shape[1],
            weights,
            self._counts,
            design.groups,
            self._n_groups,
            total_offset(design.extras),
            absorbed=absorbed,
            controls=first.controls(coordinates)
            if isinstance(first, FirstStage)
            else None,
            within_fit=WithinLeastSquares(columns, absorbed, weights)
            if absorbed and not splines
            else None,
        )

    @property
    def _wide(self) -> bool:
        return is_wide(
            float(self._counts.sum()),
            self.exog.shape[1],
            max(c.n_groups for c in self._design.curves),
        )

    def _results(self, analysis: Analysis[Any], n_threads: int | None) -> Any:
        """Return the results of a new fit, after giving its warnings."""
        for warning in analysis.warnings():
            warn(warning)
        return self._results_class(self, analysis, n_threads)
