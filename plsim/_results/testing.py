"""Tests and intervals that refit or resample a single-index model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from plsim import exceptions
from plsim._engine.solve import Settings
from plsim._estimators import METHODS
from plsim._inference import bootstrap
from plsim._inference.bootstrap import Resampler
from plsim._inference.likelihood_ratio import Restriction, likelihood_ratio, nesting
from plsim._inference.linearity import linearity_test
from plsim._inference.marked_sums import STATISTICS
from plsim._inference.resampling import Replications, exceedance
from plsim._inference.specification import specification_test
from plsim._inference.wald import check_clusters
from plsim._options import check_between, check_choice, check_count, check_flag
from plsim._results import cov_options, doubts
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import HypothesisTest, chi2_pvalue, in_words
from plsim._results.prediction import Predictions
from plsim._results.regions import BootstrapResults, ConfidenceRegion, positions
from plsim._typing import Array, IntArray, Seed


class Tests(Predictions):
    """Likelihood-ratio tests, specification tests and the bootstrap."""

    def qlr_test(self, constraints: Any) -> HypothesisTest:
        """Test linear restrictions by the profile quasi-likelihood ratio.

        The model is fitted with and without them, at the same bandwidth. Unlike a
        Wald test, this does not depend on the units of the index's columns.

        Parameters
        ----------
        constraints : str, array_like or tuple
            The restrictions, as in `t_test`.

        Returns
        -------
        HypothesisTest
            ``statistic`` is corrected to agree with ``cov_type``. ``plain_statistic``
            is the rise in deviance over the dispersion. Whatever ``use_t`` is, the
            reference is chi-squared, or with clusters F for ``statistic / df``.
        """
        matrix, values = parse_constraints(constraints, self._names)
        self._check_restriction(matrix, values)
        restriction = Restriction.on_params(matrix, values, self._fitted.coordinates)
        return self._ratio_test(
            restriction, ", ".join(in_words(matrix, values, self._names))
        )

    def compare_lr_test(self, restricted: Tests) -> HypothesisTest:
        """Test a smaller model against this one, as `qlr_test` does.

        Parameters
        ----------
        restricted : results
            A fit to the same rows, with fewer columns in the index, the linear part
            or both. It is fitted again at this model's bandwidth.

        Returns
        -------
        HypothesisTest
            It also unpacks as statsmodels' ``statistic, pvalue, df``.
        """
        self._fitted.require_influence()
        self._check_comparable(restricted)
        found = nesting(self._fitted, restricted._fitted)
        if found is None or not len(found[0].value):
            raise ValueError(
                "The models are not nested: each part of the restricted one must use "
                "only columns of the same part of this one, and fewer in all. Call "
                "compare_lr_test on the larger model."
            )
        null = f"the smaller model holds, with {', '.join(restricted._names)}"
        return self._ratio_test(found[0], null, found[1])

    def spec_test(
        self,
        statistic: str = "cvm",
        *,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        refit: bool = False,
        bias_correction: bool = True,
        region: tuple[float, float] | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test whether one index and the linear part describe the mean.

        This is the bootstrap test of Xia, Li, Tong and Zhang (2004). It resamples by
        cluster if the results are clustered, and by blocks of rows if they are HAC.
        The groups of ``by=`` count as columns.

        Parameters
        ----------
        statistic : {"cvm", "sup", "projection", "kernel"}
            The mean square or the largest of the cumulated residuals; their mean
            square along a second index; or Bierens' statistic, which keeps its power
            with many columns.
        reps : int
            The number of replications.
        seed : int or Generator, optional
            A seed gives the same numbers for any ``n_jobs`` and joblib backend.
        n_jobs : int, optional
            The number of joblib workers.
        refit : bool
            Whether to fit the model again in each replication, as the paper does. By
            default the fit is linearised, which is far quicker.
        bias_correction : bool
            Whether to remove the link's smoothing bias from the residuals.
        region : pair of float, optional
            Use only rows whose index lies in this range, the paper's ``D``.
        progress : bool, optional
            Whether to show a progress bar. By default, after five seconds.

        Returns
        -------
        HypothesisTest
        """
        fitted = self._fitted
        fitted.require_influence()
        build = STATISTICS[check_choice("statistic", statistic, STATISTICS)]
        replications = Replications.checked(reps, seed, n_jobs, progress)
        observed, draws = specification_test(
            fitted,
            build(fitted.problem, self._design.exog, replications.rng),
            self._blocks,
            self._region(region),
            check_flag("bias_correction", bias_correction),
            check_flag("refit", refit),
            replications,
        )
        null = (
            "the mean depends on the columns only through the index and the linear part"
        )
        return _by_bootstrap(f"Specification test ({statistic})", null, observed, draws)

    def linearity_test(
        self,
        *,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test whether the link is a straight line, so that OLS or the GLM was enough.

        With ``by=``, the null is one slope, and an intercept for each group.

        Parameters
        ----------
        reps, seed, n_jobs, progress
            As in `spec_test`, which also resamples in the same way.

        Returns
        -------
        HypothesisTest
        """
        self._fitted.require_influence()
        replications = Replications.checked(reps, seed, n_jobs, progress)
        observed, draws = linearity_test(
            self._fitted.problem, self._blocks, replications
        )
        null = "the link is a straight line"
        return _by_bootstrap("Linearity test", null, observed, draws)

    def bootstrap(
        self,
        reps: int = 999,
        *,
        kind: str | None = None,
        groups: Any = None,
        block_length: int | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Refit the model to resampled data, with the same method and bandwidth.

        Parameters
        ----------
        reps : int
            The number of replications.
        kind : {"wild", "pairs", "cluster", "block"}, optional
            Draw new errors as `spec_test` does, or resample rows, clusters or runs of
            rows. By default "cluster" for clustered results, "block" for HAC ones,
            and otherwise "wild".
        groups : str or array_like, optional
            The clusters for "cluster" or "wild", if not those of the covariance.
        block_length : int, optional
            The length of a run for "block". By default twice the cube root of n.
        seed, n_jobs, progress
            As in `spec_test`.

        Returns
        -------
        BootstrapResults
            Each draw has the sign of the estimate. Draws that fail are left out and
            counted, with a `BootstrapWarning`.
        """
        fitted, options = self._fitted, self._options
        fitted.require_influence()
        replications = Replications.checked(
            check_count("reps", reps, 2), seed, n_jobs, progress
        )
        kind, resample = self._resampler(kind, groups, block_length)
        method = partial(
            METHODS[options.method], **options.method_kwds | fitted.estimate.details
        )
        settings = Settings(
            trim=options.trim, maxiter=options.maxiter, chosen=self._by_rule
        )
        draws = bootstrap.Refits(
            fitted.estimate, fitted.coordinates, method, settings, resample
        ).draws(replications)
        results = BootstrapResults(self.params, draws, kind, self._derivative)
        if results.n_failed:
            doubts.warn(
                exceptions.BootstrapWarning(
                    f"{results.n_failed} of {reps} bootstrap draws did not converge or "
                    "lost a column, and are left out."
                )
            )
        return results

    def conf_region(
        self, names: Sequence[str], alpha: float = 0.05
    ) -> ConfidenceRegion:
        """Return the joint confidence region that the Wald test accepts.

        Parameters
        ----------
        names : list of str
            The coefficients.
        alpha : float
            One less the confidence level.

        Returns
        -------
        ConfidenceRegion
        """
        self._fitted.require_influence()
        check_between("alpha", alpha, 0, 1)
        places = positions(names, self._names, self._derivative)
        check_clusters(len(places), self._covariance.n_groups)
        k, df = len(places), self._df(None)
        critical = (
            stats.chi2.isf(alpha, k) if df is None else k * stats.f.isf(alpha, k, df)
        )
        return ConfidenceRegion(
            self.params.iloc[places], self._cov[np.ix_(places, places)], critical
        )

    @property
    def _blocks(self) -> IntArray | None:
        return self._covariance.blocks(len(self._design.endog))

    def _ratio_test(
        self, restriction: Restriction, null: str, start: Array | None = None
    ) -> HypothesisTest:
        check_clusters(len(restriction.value), self._covariance.n_groups)
        ratio = likelihood_ratio(
            self._fitted, restriction, self._free_cov, self.scale, start
        )
        plain, df = ratio.deviance / self.scale, len(restriction.value)
        statistic = plain * ratio.correction
        # Far from the estimate the refit may stall, but then no optimum is in doubt.
        if not ratio.converged and statistic < 50 * df:
            doubts.warn(
                exceptions.ConvergenceWarning(
                    "A refit for this test did not converge, so the statistic is "
                    "approximate. Compare it with wald_test()."
                )
            )
        df_denom = self._df(True) if self._covariance.n_groups else None
        return HypothesisTest(
            f"Quasi-likelihood ratio test ({self.cov_type} covariance)",
            null,
            statistic,
            chi2_pvalue(statistic, df, df_denom),
            df,
            df_denom,
            plain,
            chi2_pvalue(plain, df, None),
        )

    def _check_comparable(self, other: Any) -> None:
        if not isinstance(other, Tests):
            raise TypeError(
                "compare_lr_test takes the results of a PLSIM or GPLSIM. To compare "
                "with OLS or a GLM, use linearity_test()."
            )
        mine, theirs = self._fitted.problem, other._fitted.problem
        if not (
            self._design.labels.equals(other._design.labels)
            and np.array_equal(mine.y, theirs.y)
        ):
            raise ValueError(
                "The models are not fitted to the same rows and response: they have "
                f"{len(mine.y):,} and {len(theirs.y):,} rows. Drop missing values "
                "first."
            )
        pairs: dict[str, tuple[Any, Any]] = {
            "family": (self.model._family_state(), other.model._family_state()),
            "weights": (mine.weights, theirs.weights),
            "offset": (mine.offset, theirs.offset),
            "by= groups": (mine.windows.groups, theirs.windows.groups),
        }
        for name, pair in pairs.items():
            if not np.array_equal(*pair):
                raise ValueError(
                    f"The models are not nested: they differ in their {name}."
                )

    def _region(self, region: Any) -> Array:
        index = self._fitted.to_user_index(self._fitted.index)
        if region is None:
            return np.ones(len(index))
        if np.shape(region) != (2,) or np.asarray(region).dtype.kind not in "iuf":
            raise ValueError("region must be a pair: the lowest and the highest index.")
        inside = (index >= region[0]) & (index <= region[1])
        if not inside.any():
            raise ValueError(
                f"No row is in region={region}: the index runs from {index.min():.4g} "
                f"to {index.max():.4g}."
            )
        return inside.astype(float)

    def _resampler(
        self, kind: str | None, groups: Any, block_length: int | None
    ) -> tuple[str, Resampler]:
        problem, covariance = self._fitted.problem, self._covariance
        n = len(problem.y)
        if groups is not None:
            covariance = cov_options.make_covariance(
                self._design, "cluster", {"groups": groups}
            )
        if kind is None:
            usual = {"cluster": "cluster", "HAC": "block"}.get(covariance.kind, "wild")
            kind = usual if block_length is None else "block"
        check_choice("kind", kind, ("wild", "pairs", "cluster", "block"))
        if groups is not None and kind not in ("wild", "cluster"):
            raise ValueError("groups is for kind='cluster' or 'wild'.")
        if block_length is not None and kind != "block":
            raise ValueError("block_length is for kind='block'.")
        blocks = covariance.blocks(n)
        if kind == "wild":
            return kind, bootstrap.wild(self._fitted, blocks)
        if kind == "pairs":
            return kind, partial(bootstrap.pairs, problem)
        if kind == "cluster":
            if blocks is None or not covariance.n_groups:
                raise ValueError("kind='cluster' needs groups, or clustered results.")
            return kind, partial(bootstrap.clusters, problem, blocks)
        length = round(2 * n ** (1 / 3)) if block_length is None else block_length
        if check_count("block_length", length) > n // 2:
            raise ValueError(f"block_length can be at most {n // 2}, half of the rows.")
        return kind, partial(bootstrap.moving_blocks, problem, length)


def _by_bootstrap(
    name: str, null: str, observed: float, draws: Array
) -> HypothesisTest:
    pvalue = exceedance(observed, draws)
    return HypothesisTest(name, null, observed, pvalue, draws=draws)
