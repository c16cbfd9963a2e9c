"""The model of ``distributed=True``, whose rows stay in a Dask frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tqdm import tqdm

from plsim._checks import panels
from plsim._distributed.analysis import Data, SummedAnalysis
from plsim._distributed.covariance import SummedCovariance
from plsim._distributed.driver import fit_partitions, standardised
from plsim._distributed.partitions import is_dask_frame, require_dask
from plsim._distributed.source import FormulaOnFrame, Learned
from plsim._likelihoods.glm import likelihood_class
from plsim._models import fit_options
from plsim._models.base import Model
from plsim._models.fit_options import Request
from plsim._options import check_flag
from plsim._setup.cov_options import make_covariance
from plsim._warnings import warn


@dataclass(frozen=True)
class Distributed:
    """A formula on a frame, and what a sample of its rows has taught."""

    source: FormulaOnFrame
    learned: Learned | None = None

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        env: Mapping[str, Any],
        extras: Mapping[str, Any],
        missing: str,
        family: Any,
        **others: Any,
    ) -> Distributed:
        """Read the frame once. The ``others`` are options that must not be given."""
        require_dask()
        if not is_dask_frame(data):
            raise TypeError(
                f"distributed=True needs a Dask frame, not {type(data).__name__}. Read "
                "the data with dask.dataframe.read_parquet(), or leave it out."
            )
        if others["subset"] is not None:
            raise ValueError(
                "distributed=True takes no subset=. Pass the frame's own selection, "
                "such as data[data['age'] > 30]."
            )
        if others["first_stage"] is not None or others["control"] != "linear":
            raise ValueError(
                "distributed=True has no first_stage= or control=. Fit the rows, or a "
                "sample of them, in memory."
            )
        binomial = family is not None and likelihood_class(family).takes_trials
        source = FormulaOnFrame.of(formula, data, env, extras, missing, binomial)
        return cls(source, source.learn())

    def fit(self, model: Model, request: Request) -> SummedAnalysis:
        """Fit the sample, and then all rows."""
        asked, options = request.covariance, request.options
        assert isinstance(asked, SummedCovariance)
        with tqdm(desc="Fitting", unit=" passes", disable=not request.progress) as bar:
            partitions = replace(self.source.partitions, report=bar.update)
            if (learned := self.learned) is None or asked.clusters is not None:
                learned = replace(self.source, partitions=partitions).learn(
                    asked.clusters
                )
            design = learned.design
            local = object.__new__(type(model))._setup(design, model.family)
            if local._wide:
                raise ValueError(
                    f"There are too few rows: {len(local.endog)} for "
                    f"{local.exog.shape[1]} columns and the curve. Use fewer columns."
                )
            maps = local._coordinates(keep_zeros=True)
            if not learned.is_whole:
                maps = standardised(maps, Data(partitions, learned.encoding))
            maps = fit_options.normalized(design, request.normalize, maps)
            start = fit_options.start(design, request.start_params, maps)
            for warning in panels.about_dummies(design):
                warn(warning)
            keywords = {} if asked.clusters is None else {"groups": asked.clusters}
            regression = fit_partitions(
                model._kind,
                model.family,
                learned,
                partitions,
                local._sample(maps, True),
                maps,
                options,
                start[0] if start else None,
                make_covariance(design, asked.kind, keywords),
                fit_options.is_increasing(design, request.normalize),
            )
            covariance = regression.covariance(asked, learned.many_clusters)
        regression.data = Data(self.source.partitions, learned.encoding)
        return SummedAnalysis(regression, covariance, request.use_t)


def refuse_distributed(kind: str, distributed: Any) -> None:
    """Refuse ``distributed=True`` in a model that needs all its rows at once."""
    if check_flag("distributed", distributed):
        raise ValueError(
            f"distributed=True is not offered for {kind}, only for PLSIM and GPLSIM. "
            "Leave it out, and a Dask frame is collected."
        )


def with_own_defaults(method: str, cov_type: str, tol: float) -> tuple[str, str, float]:
    """Replace the defaults that need rows, or would cost passes for nothing."""
    if method is not fit_options.DEFAULT_METHOD and method != "spline":
        raise ValueError(
            f"distributed=True fits splines, and has no method={method!r}. Leave it "
            "out."
        )
    cov_type = "HC1" if cov_type is fit_options.DEFAULT_COV_TYPE else cov_type
    return "spline", cov_type, 0.01 if tol is fit_options.DEFAULT_TOL else tol
