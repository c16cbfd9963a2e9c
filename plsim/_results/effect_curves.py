"""The curves that the plots of effects draw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.estimates import critical_value
from plsim._arrays import evenly
from plsim._inference.margins import Average
from plsim._inputs import listing
from plsim._plots.effect import EffectCurves
from plsim._results import contrasts
from plsim._results.absorbed_variables import AbsorbedVariables
from plsim._results.averaging import Averaging, condition, numbered
from plsim._results.effects_table import Effects
from plsim._results.margins import standard_errors
from plsim._results.ratios import Comparison, Pair
from plsim._results.variable_effects import combinations, get_effects

_MOST_CURVES = 5  # as many as differ by their dashes

# A place on the axis, or the words of a curve; and the new values that it stands for.
Setting = tuple[Any, Mapping[str, Any]]


class Sweep:
    """What ``plot_effect`` varies, and which of that is ``along`` the axis.

    It is the ``variable``, unless ``at`` names a covariate to follow its effect along.
    Other lists in ``at`` give ``curves``.
    """

    def __init__(
        self, request: Averaging, variable: str, at: Any, has_reference: bool
    ) -> None:
        self.request, self.variable = request, request.rows.check_name(variable)
        AbsorbedVariables(request).check(variable)
        self.levels = request.levels(variable)
        if not isinstance(at, Mapping | str | None):
            raise TypeError(
                "at must be a dict of variables and their values, such as "
                "{'age': [30, 50, 70]}, or the name of a variable."
            )
        self.at = {} if isinstance(at, str) else dict(at or {})
        lists = {name: list(x) for name, x in self.at.items() if np.ndim(x) > 0}
        if variable in self.at and (self.levels or variable not in lists):
            raise ValueError(
                f"at cannot fix {variable}, whose effect is drawn. Use reference= for "
                "the value to compare with."
            )
        self.along = at if isinstance(at, str) else variable
        if lists and variable not in lists:
            longest = max(lists, key=lambda name: len(lists[name]))
            many = len(lists[longest]) > _MOST_CURVES and not has_reference
            self.along = longest if self.levels or many else variable
        self.discrete = bool(request.levels(request.rows.check_name(self.along)))
        self.points = self._points(lists.pop(self.along, None))
        self._fixed = {k: x for k, x in self.at.items() if np.ndim(x) == 0}
        self.curves: list[Setting] = [
            (words, request.values(self._fixed | point, "at"))
            for words, point in combinations(lists, "at")
        ]

    def means(self, alpha: float) -> EffectCurves:
        """Return each group's mean prediction at each point."""
        request, limits = self.request, []
        critical = critical_value(alpha, request.analysis.df())
        function = request.analysis.regression.fitted.sample.likelihood.mean_function
        groups = request.margins(request.rows)
        for _, values in self.points:
            for _, others in self.curves:
                change = request.change(request.rows, {**others, **values})
                averages = [margins.mean(change) for margins in groups]
                errors = standard_errors(
                    request.analysis.uncertainty, request.errors(averages).variances()
                )
                means = np.array([average.estimate for average in averages])
                scale = request.groups[0].quantity or function
                limits.append([means, *scale.limits(means, critical * errors)])
        words = [said for said, _ in self.curves]
        return self._drawn(np.hstack(limits).T, words, request.averaged)

    def effects(
        self, comparison: Comparison, reference: Any, alpha: float
    ) -> EffectCurves:
        """Return the effect of the variable at each point, against its reference."""
        request, variable = self.request, self.variable
        across = self.along != variable
        if across and not self.levels:
            if reference is not None or comparison.ratio:
                raise ValueError(
                    f"{variable} is continuous, so along {self.along} it has a slope, "
                    "with no reference and no ratio. For a curve against a reference "
                    f"at some values, pass at={{{self.along!r}: [...]}} and reference=."
                )
            return self._slopes(alpha)
        said, base = self._reference(reference)
        moves: list[Setting] = [((), {})]
        if across:
            moves = [
                ((condition(variable, x.label),), {variable: x.value})
                for x in sorted(self.levels or (), key=lambda x: x.place)
                if x.label != said
            ]
        elif not self.discrete:
            places = [x for x, _ in self.points]
            if min(places) < said < max(places) and said not in places:
                self.points = sorted([*self.points, (said, base)], key=lambda x: x[0])
        groups, pairs = request.margins(request.rows), list[Pair]()

        def means(values: Mapping[str, Any]) -> list[Average]:
            change = request.change(request.rows, values)
            return [margins.mean(change) for margins in groups]

        befores: list[list[Average]] = []
        for x, values in self.points:
            if across or not befores:
                befores = [means({**own, **values, **base}) for _, own in self.curves]
            for (_, own), before in zip(self.curves, befores, strict=True):
                for _, move in moves:
                    same = not across and x == said
                    after = before if same else means({**own, **values, **move})
                    pairs.append(((condition(self.along, x),), before, after))
        numbers = _numbers(comparison.table(pairs, "", ""), alpha)
        words = [
            move * (len(moves) > 1) + own for own, _ in self.curves for move, _ in moves
        ]
        moved = f"{moves[0][0][0]} " if across and len(moves) == 1 else ""
        shown = f"{said:.4g}" if isinstance(said, float) else said
        label = f"{_name(comparison)},\n{moved}against {variable}={shown}"
        curves = self._drawn(numbers, words, label)
        return replace(curves, null=float(bool(comparison.ratio)))

    def _slopes(self, alpha: float) -> EffectCurves:
        at = {self.along: [x for x, _ in self.points]}
        at |= {name: x for name, x in self.at.items() if name != self.along}
        table = get_effects(self.request, [self.variable], at, "dydx")
        label = f"Slope of the {self.request.averaged} in {self.variable}"
        words = [said for said, _ in self.curves]
        return replace(self._drawn(_numbers(table, alpha), words, label), null=0.0)

    def _points(self, given: list[Any] | None) -> list[Setting]:
        request, name = self.request, self.along
        if given is not None:
            points: list[Setting] = [
                (point[name], request.values(point, "at"))
                for _, point in combinations({name: given}, "at")
            ]
            return points if self.discrete else sorted(points, key=lambda x: x[0])
        request.check_settable(name)
        if levels := request.levels(name):
            levels = sorted(levels, key=lambda level: level.place)
            return [(level.label, {name: level.value}) for level in levels]
        ends = request.quantiles(name, [0.01, 0.99])
        ends = ends if ends[0] < ends[1] else np.sort(request.numbers(name))[[0, -1]]
        return [(x, request.rows.values({name: x})) for x in evenly(ends, 41).tolist()]

    def _reference(self, given: Any) -> Setting:
        request, name = self.request, self.variable
        if given is not None and not np.isscalar(given):
            raise TypeError(f"reference must be one value of {name}, not {given!r}.")
        if not self.levels:
            if isinstance(given, str):
                raise TypeError(f"reference must be a number, as {name} is.")
            value = request.quantiles(name, [0.5]).item() if given is None else given
            return value, request.values({name: value}, "reference")
        for level in self.levels:
            if given is None or level.label == given:
                return level.label, {name: level.value}
        raise ValueError(
            f"reference must be one of the levels of {name}, which are "
            f"{listing([level.label for level in self.levels])}, and not {given!r}."
        )

    def _drawn(self, numbers: Any, words: Sequence[Any], label: str) -> EffectCurves:
        request, places = self.request, [x for x, _ in self.points]
        values = None if self.discrete else request.numbers(self.along)
        fixed = [condition(k, x) for k, x in self._fixed.items() if np.isscalar(x)]
        notes = [f"All rows are given {contrasts.few_of(fixed)}."] * bool(fixed)
        if len({id(group.members) for group in request.groups}) > 1:
            notes.append(
                "Each group averages over its own rows, which differ in other "
                "variables too. So the gap between groups is not the effect of the "
                "group."
            )
        frame = _frame(request, numbers, places, words)
        return EffectCurves(frame, self.along, label, self.discrete, values, notes)


def joint_curves(
    comparison: Comparison,
    reference: float,
    quantiles: Any,
    variables: Any,
    alpha: float,
) -> EffectCurves:
    """Return the joint effect at each quantile, against the reference."""
    request, low = comparison.request, contrasts.checked_share("reference", reference)
    given = np.linspace(0.1, 0.9, 17) if quantiles is None else quantiles
    if np.ndim(given) != 1 or len(given) == 0:
        raise ValueError("quantiles must be a list, such as [0.25, 0.5, 0.75].")
    shares = sorted({low, *(contrasts.checked_share("quantiles", x) for x in given)})
    table = contrasts.joint_effect(comparison, low, shares, variables)
    names = contrasts.few_of(contrasts.joint_names(request, variables))
    return EffectCurves(
        _frame(request, _numbers(table, alpha), shares, [()]),
        "Quantile",
        f"{_name(comparison)},\nagainst the {low:g} quantile",
        notes=[f"Moved together: {names}."],
        null=float(bool(comparison.ratio)),
    )


def _name(comparison: Comparison) -> str:
    averaged, ratio = comparison.request.averaged, comparison.ratio
    if ratio is None or ratio == "ratio":
        return f"{'Ratio of' if ratio else 'Difference in'} the {averaged}"
    return ratio


def _numbers(table: Effects, alpha: float) -> Any:
    return np.column_stack([table.params, table.conf_int(alpha)])


def _frame(
    request: Averaging, numbers: Any, places: Sequence[Any], words: Sequence[Any]
) -> pd.DataFrame:
    """Label estimates and limits, in which the groups run fastest and places last."""
    curves = numbered(
        [", ".join(said + group.words) for said in words for group in request.groups]
    )
    frame = pd.DataFrame(numbers, columns=["estimate", "lower", "upper"])
    values = [x for x in places for _ in curves]
    return frame.assign(curve=curves * len(places), value=values)
