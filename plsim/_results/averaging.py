"""The rows over which effects are averaged, and the table that comes of it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.estimates import Estimates
from plsim._arrays import interpolated_quantiles
from plsim._checks import extreme_means
from plsim._inference.margins import (
    Average,
    AverageErrors,
    Change,
    Margins,
    Members,
    Quantity,
)
from plsim._inputs import Category, Scenario, about_terms, levels_of
from plsim._results.effects_table import Effects, Source
from plsim._results.margins import standard_errors, warning_notes
from plsim._results.overlap import Overlap
from plsim._results.population import MOST_GROUPS, Census
from plsim._summaries.constraints import RELEASED
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import ExtrapolationWarning, PlsimWarning

# Values are far outside the data if this share of the rows lies beyond its range, by
# this share of that range.
_FAR = 0.1


@dataclass(frozen=True)
class Group:
    """A group of ``by``: its conditions in words, its rows, and their shares in it."""

    words: tuple[str, ...]
    members: Members
    shares: Array
    quantity: Quantity | None = None  # what is averaged, if not the mean


class Averaging:
    """One request for effects: its rows, and their ``groups``.

    ``known`` has the fit's own variables, against which new values are judged. With
    ``quantities`` in place of the mean, each group comes once for each, with its words.
    ``averaged`` names it in notes and labels, with ``{}`` for any name of the response.
    """

    def __init__(
        self,
        analysis: CurveAnalysis,
        env: Mapping[str, Any],
        data: Any,
        by: Any,
        quantities: Mapping[tuple[str, ...], Quantity] | None = None,
        averaged: str = "mean of {}",
    ) -> None:
        self.analysis = analysis
        self.averaged = averaged.format(analysis.regression.design.endog_name)
        data = analysis.regression.design.collected(data, by)
        census = data if isinstance(data, Census) else Census(analysis, env, data)
        self._census, self.sizes = census, census.sizes
        self._cautions, self._impossible = census.cautions, census.impossible
        self.warn(census.given)
        self.known, self.rows = census.known, census.rows
        self.sampled = self.rows.fitted  # whether errors count the draw of the rows
        if not self.rows.fitted:
            self._warn_of_far_values(
                {name: self.rows.in_use(name) for name in self.rows.names}
            )
        design, new = analysis.regression.design, None
        if not self.rows.fitted and design.has_rows:
            new = design.encode(data, env)
        self.warn(about_terms(design, env, new))
        self.warn(_about_lost_weights(self.rows))
        self.groups = _groups(census.labelled, by)
        self._overlap = Overlap(
            analysis.regression, self.rows, [(g.members, g.shares) for g in self.groups]
        )
        if quantities:
            self.groups = [
                replace(group, words=words + group.words, quantity=quantity)
                for group in self.groups
                for words, quantity in quantities.items()
            ]

    def warn(self, warnings: Iterable[PlsimWarning]) -> None:
        """Give each warning once, and keep it for the notes of the table."""
        for warning in warnings:
            if self._cautions.setdefault(str(warning), warning) is warning:
                warn(warning)

    def change(self, rows: Scenario, values: Mapping[str, Any]) -> Change:
        """Return what new values do to some rows, and warn if they lack overlap."""
        change = Change(*rows.changes(values))
        self.warn(self._overlap.warnings(rows, change))
        return change

    def check_slope(self, rows: Scenario, columns: Collection[int]) -> None:
        """Warn if a slope in some columns lacks overlap."""
        self.warn(self._overlap.warnings(rows, Change(), columns))

    def source_of(self, name: str) -> Scenario:
        """Return the fitted rows, or the new ones if an old file lacks a variable."""
        try:
            self.known.column(name)
        except ValueError:
            return self.rows
        return self.known

    def levels(self, name: str) -> list[Category] | None:
        """Return the levels of a variable, or None if it is continuous."""
        return levels_of(self.source_of(name), name)

    def absorbed_grouping(self, name: str) -> str | None:
        """Return any ``by`` of a variable whose gaps the fixed effects absorb."""
        absorbed = self.analysis.regression.absorbed_groups
        return next(
            (code for code in self.rows.codes_using([name]) if code in absorbed), None
        )

    def is_absorbed(self, name: str) -> bool:
        """Say whether a variable defines some fixed effects."""
        return any(name in x.numeric for x in self.rows.encoder.absorbed.values())

    def check_settable(self, name: str) -> None:
        """Refuse to move a variable whose effect the fixed effects absorb."""
        if self.is_absorbed(name):
            raise ValueError(
                f"{name} is in absorb(), and fixed effects have no standard errors. "
                f"For the effects of other variables at each level, pass by={name!r}."
            )
        self.analysis.regression.check_groups_compared(self.absorbed_grouping(name))

    def numbers(self, name: str) -> Array:
        """Return the values that a numeric variable has in the fit."""
        return self.source_of(name).in_use(name).floats()

    def quantiles(self, name: str, shares: Sequence[float]) -> Array:
        """Return the weighted quantiles of those `numbers`."""
        weights = self.source_of(name).weights
        return interpolated_quantiles(self.numbers(name), weights, shares)

    def values(self, given: Any, argument: str) -> dict[str, Any]:
        """Read new values of some variables, and warn of far ones."""
        if not isinstance(given, Mapping):
            raise TypeError(
                f"{argument} must be a dict of variables and their values, such as "
                "{'age': 40}."
            )
        for name, value in given.items():
            self._census.check_value(name, value)
        values = self.rows.values(given)
        for name in values:
            self.check_settable(name)
        self._warn_of_far_values(values)
        return values

    def margins(self, rows: Scenario, logged: bool = False) -> list[Margins]:
        """Return the averages over each of the ``groups`` of some rows."""
        return [
            self._census.margins(
                rows, x.shares, logged, self._impossible, x.members, x.quantity
            )
            for x in self.groups
        ]

    def means(self, given: Any, argument: str) -> list[Average]:
        """Return each group's average, once some variables have new values."""
        change = self.change(self.rows, self.values(given, argument))
        return [margins.mean(change) for margins in self.margins(self.rows)]

    def ratio(self, after: Average, before: Average) -> Average:
        """Return the ratio of two averages."""
        if before.value * after.value <= 0:
            raise ValueError(
                f"The two means, {before.value:.4g} and {after.value:.4g}, are not on "
                "one side of zero, so their ratio has no meaning. Leave out ratio=."
            )
        return after / before

    def errors(self, averages: Sequence[Average]) -> AverageErrors:
        """Return the errors of some averages."""
        return self._census.errors(averages, self.sampled)

    def table(
        self,
        averages: Sequence[tuple[str, Average]],
        title: str,
        heading: str,
        notes: list[str],
        ratios: bool = False,
    ) -> Effects:
        """Return the table of some named averages."""
        analysis, joint = self.analysis, self.errors([x for _, x in averages])
        regression, spec = analysis.regression, analysis.covariance
        extreme_means.warn_of_impossible(regression.fitted, sum(self._impossible))
        cov = joint.covariance() if joint.is_small else None
        variances = joint.variances() if cov is None else cov.diagonal()
        estimates = Estimates(
            numbered([name for name, _ in averages]),
            np.array([average.estimate for _, average in averages]),
            standard_errors(analysis.uncertainty, variances),
            analysis.df(),
            float(ratios),
            ratios=ratios,
        ).released(joint.shifts())
        rows = (
            "and for the sampling of the rows"
            if self.sampled
            else "but take the rows of data as given"
        )
        notes = [
            *notes,
            *self._census.notes(joint.averages),
            *[RELEASED] * bool(regression.fitted.binding),
            f"Standard errors ({spec.kind}) allow for the curve and the coefficients, "
            f"{rows}.",
            *warning_notes(analysis, self._cautions.values()),
        ]
        source, held = Source.of(analysis), joint if cov is None else cov
        return Effects(estimates, held, source, title, heading, notes)

    def _warn_of_far_values(self, values: Mapping[str, Any]) -> None:
        for name, column in values.items():
            if column.kind != "number" or name not in self.known.names:
                continue
            if (old := self.source_of(name).in_use(name)).kind != "number":
                continue
            low, high, new = old.floats().min(), old.floats().max(), column.floats()
            margin = _FAR * (high - low)
            if ((new < low - margin) | (new > high + margin)).mean() > _FAR:
                far = ExtrapolationWarning(
                    f"The values of {name} lie far outside those of the fit, which "
                    f"run from {low:.6g} to {high:.6g}. There the result rests on "
                    "the form of the model alone."
                )
                self.warn([far])


def _about_lost_weights(rows: Scenario) -> Iterable[PlsimWarning]:
    for kind in rows.lost_weights:
        if source := rows.design.offset_columns.get(kind):
            cure = f"give data a column {source!r} of numbers"
        elif kind == "trials":
            cure = "give data the formula's columns of successes and failures"
        else:
            cure = "give them to from_formula as the name of a column that data has"
        yield PlsimWarning(
            f"The fit weights its rows by their {kind.removeprefix('case_')}, but the "
            f"rows of data are averaged without them. To use them, {cure}."
        )


def _groups(rows: Scenario, by: Any) -> list[Group]:
    weights = rows.weights
    if by is None:
        return [Group((), slice(None), weights / weights.sum())]
    names = isinstance(by, list | tuple) and len(by) < len(weights)
    keys: dict[str, Any] = {}
    for number, key in enumerate(by if names else [by], 1):
        name = key if isinstance(key, str) else str(getattr(key, "name", None) or "by")
        keys[f"{name} {number}" if name in keys else name] = rows.labels_of(key).array
    groups = pd.DataFrame(keys).groupby(list(keys), observed=True, sort=True)
    if not 0 < groups.ngroups <= MOST_GROUPS:
        raise ValueError(
            f"by= makes {groups.ngroups:,} groups, and must make 1 to {MOST_GROUPS}. "
            "Cut a continuous column into a few classes first."
        )
    levels, members = zip(
        *((x, own.index.to_numpy()) for x, own in groups), strict=True
    )
    words = zip(*map(conditions, keys, zip(*levels, strict=True)), strict=True)
    return [
        Group(said, own, weights[own] / weights[own].sum())
        for said, own in zip(words, members, strict=True)
    ]


def condition(name: str, value: Any) -> str:
    """Word the value of a variable for the label of a row."""
    return f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}"


def conditions(name: str, values: Sequence[Any]) -> list[str]:
    """Word several values, in full if different ones would print alike."""
    words = [condition(name, value) for value in values]
    if len(set(words)) == len(set(values)):
        return words
    return [f"{name}={x.item() if isinstance(x, np.number) else x!r}" for x in values]


def numbered(labels: Sequence[str]) -> list[str]:
    """Tell apart any labels that are still alike."""
    counts, seen, distinct = Counter(labels), Counter[str](), []
    for text in labels:
        seen[text] += 1
        distinct.append(f"{text} #{seen[text]}" if counts[text] > 1 else text)
    return distinct


def label(name: str, conditions: Sequence[str]) -> str:
    """Return the label of a row, such as ``educ (sex=women)``."""
    return f"{name} ({', '.join(conditions)})" if conditions else name
