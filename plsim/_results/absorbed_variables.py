"""The variables that have no effect, because the fixed effects would move with them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from plsim._inputs import Scenario, Term
from plsim._linear.least_squares import WithinLeastSquares
from plsim._results.averaging import Averaging
from plsim._setup.fixed_effects import absorbed_by
from plsim._typing import Array

_LEFT = 1e-10  # the share of an absorbed variable's variance that is left


class AbsorbedVariables:
    """Tells which variables are absorbed, and which of their products are not."""

    def __init__(self, request: Averaging) -> None:
        self._request, self._design = request, request.known.design
        self._known: dict[str, bool] = {}

    def __contains__(self, name: str) -> bool:
        request = self._request
        if name not in self._known:
            self._known[name] = bool(
                request.is_absorbed(name)
                or request.absorbed_grouping(name)
                or self._is_spanned(name)
            )
        return self._known[name]

    def check(self, name: str) -> None:
        """Refuse the effect of an absorbed variable."""
        self._request.check_settable(name)
        if name not in self:
            return
        assert self._design.fixed_effects is not None
        using = (term.name for *_, term in self._request.rows.terms_using([name]))
        product = next(filter(self.products().__contains__, using), None)
        cure = f"the effects of other variables with by={name!r}"
        raise ValueError(
            f"The fixed effects of {' and '.join(self._design.fixed_effects.names)} "
            f"absorb {name}: nothing of it varies within them, so its effect is not "
            f"identified. Ask for {f'get_effects({product!r})' if product else cure}."
        )

    def products(self) -> dict[str, Term]:
        """Return the terms, such as ``treated:after``, of only absorbed variables.

        They stand in for those. One that is part of another term cannot move alone.
        """
        encoder = self._request.rows.encoder
        terms = {term.name: term for term in self._design.terms}
        products = encoder.formula.terms
        return {
            name: terms[name]
            for product, name in zip(products, map(":".join, products), strict=True)
            for used in [{x for code in product for x in encoder.factors[code].numeric}]
            if len(used) > 1
            and all(map(self.__contains__, used))
            and not any(set(product) < set(other) for other in products)
        }

    def _is_spanned(self, name: str) -> bool:
        design, rows = self._design, self._request.source_of(name)
        if (effects := design.fixed_effects) is None or not rows.fitted:
            return False
        codes, additive = rows.codes_using([name]), design.additive_columns
        for product, _, term in rows.terms_using([name]):
            bare = len(product) == 1 and rows.encoder.factors[product[0]].bare
            if bare and term.columns[0] in additive:
                return False  # or the fit would have been refused
        if not codes:  # an offset, whose coefficient is known
            return False
        return any(
            effects.fixing(x)
            or (len(effects.names) > 1 and self._share_left(x) < _LEFT)
            for x in _main_effects(rows, name)
            if x.ndim == 1 and np.isfinite(x).all()
        )

    def _share_left(self, values: Array) -> float:
        absorbed = absorbed_by(self._design, with_groups=False)
        assert absorbed is not None
        x = (values - values.mean()) / values.std()
        fit = WithinLeastSquares(x[:, None], absorbed, np.ones(len(x)))
        return float(np.mean(fit.centred() ** 2))


def _main_effects(rows: Scenario, name: str) -> Iterator[Array]:
    """Yield a variable as numbers, and any numbers that the formula makes of it."""
    column = rows.in_use(name)
    if column.levels is None:
        yield column.floats()
    else:  # one contrast with no pattern stands for all
        yield np.cos(pd.factorize(column.values)[0] ** 2.0)
    encoder = rows.encoder
    for code in rows.codes_using([name]):
        factor = encoder.factors[code]
        coded = code in encoder.levels or code in encoder.group_levels
        if len(factor.numeric) == 1 and not (factor.bare or coded):
            with suppress(ValueError):  # loaded results may lack the user's function
                yield rows.evaluated(code, {}).floats()
