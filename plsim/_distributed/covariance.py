"""The covariances that sums over the partitions can give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plsim._inference.covariance import COVARIANCES, Covariance, cluster_correction
from plsim._inference.scores import Errors, Scores
from plsim._inputs import Design
from plsim._options import check_flag, check_keywords
from plsim._setup.cov_options import cov_name
from plsim._typing import Array

_OFFERED = "HC0", "HC1", "nonrobust", "cluster"


@dataclass(frozen=True)
class SummedCovariance(Covariance):
    """Holds the ``meat``: the products of the scores of the free parameters.

    Any ``clusters`` name a column. There are ``n_clusters``, which are ``worth`` fewer
    of equal weight.
    """

    clusters: str | None = None
    n_clusters: int = 0
    worth: float = 0.0
    meat: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def asked(
        cls, design: Design, cov_type: Any, keywords: Mapping[str, Any]
    ) -> SummedCovariance:
        """Check the options, and return the covariance without its meat."""
        if (kind := cov_name(cov_type)) not in _OFFERED:
            raise ValueError(
                f"distributed=True has no cov_type={kind!r}. Use 'HC0', 'HC1', "
                "'nonrobust' or 'cluster'."
            )
        check_keywords(f"cov_type={kind!r}", keywords, COVARIANCES[kind].keywords)
        if kind == "nonrobust" and "sampling_weights" in design.extras:
            raise ValueError(
                "cov_type='nonrobust' would take the sampling weights for inverse "
                "variances. Use 'HC1', or 'cluster'."
            )
        if kind != "cluster":
            return cls(kind)
        name = keywords.get("groups")
        name = name[0] if isinstance(name, list | tuple) and len(name) == 1 else name
        if not isinstance(name, str):
            raise ValueError(
                "With distributed=True, clustering is one-way, and groups must be the "
                "name of one column: cov_kwds={'groups': 'firm'}."
            )
        flags = (
            keywords.get(key) is None or check_flag(key, keywords[key])
            for key in ("use_correction", "df_correction")
        )
        return cls(kind, None, next(flags), next(flags), name)

    @property
    def robust(self) -> bool:  # type: ignore[override]
        """Whether the family's variance may be wrong."""
        return self.kind != "nonrobust"

    @property
    def n_groups(self) -> list[int]:
        """The number of any clusters."""
        return [self.n_clusters] * (self.clusters is not None)

    @property
    def of_sums(self) -> None:
        """Nothing, since there are no rows to sum."""

    def factor(self, errors: Errors) -> float:
        """Return the correction for the parameters and the clusters."""
        if self.clusters is not None and self.use_correction:
            return cluster_correction(self.n_clusters, errors)
        return errors.nobs / errors.df_resid if self.kind == "HC1" else 1.0

    def middle(self, scores: Scores) -> Array:
        """Return the covariance, given the derivatives in the total scores."""
        factor = self.factor(scores.errors) if self.robust else scores.errors.scale
        return scores.influence.T @ self.meat @ scores.influence * factor

    def description(self) -> str:
        """Say what the standard errors allow for."""
        if self.clusters is None:
            return COVARIANCES[self.kind](self.kind).description()
        return (
            f"Standard errors are robust to correlation within {self.n_clusters:,} "
            "clusters."
        )

    def settings(self) -> dict[str, Any]:
        """Return any settings of the clusters."""
        flags = {key: getattr(self, key) for key in ("use_correction", "df_correction")}
        return {} if self.clusters is None else {"groups": self.clusters, **flags}
