"""Running a method, and drawing the final link (step 4 of Carroll et al.)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from plsim._inference.fitted import Options
from plsim._linear.coordinates import Coordinates
from plsim._local_linear.estimate import linearised
from plsim._local_linear.estimators import METHODS
from plsim._local_linear.final_link import levelled, outer_slopes
from plsim._local_linear.fit import SETTLED, LocalLinear
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings
from plsim._smoothing.bandwidth import RULES, TOP_WIDTH, Rule, linear_part_width
from plsim._smoothing.scatter import STRAIGHT


def fit_local_linear(
    problem: Problem, coordinates: Coordinates, options: Options, settings: Settings
) -> LocalLinear:
    """Return the finished fit."""
    solution = METHODS[options.method](problem, settings, **options.method_kwds)
    kept, start = linearised(solution, settings), solution.fit.scored
    del solution  # memory peaks here, with the influence and the link both held
    link = fit_link(
        problem, kept["theta"], kept["beta"], kept["link_width"], start, SETTLED
    )
    by_default = options.method == "profile" and settings.bandwidth is RULES["auto"]
    if (
        by_default
        and kept["converged"]
        and not settings.trim
        and _loses_to_nested(link)
    ):
        if all(linear_part_width(part) == TOP_WIDTH for part in link.scatters):
            theta, beta = np.split(problem.nested.slopes, [problem.n_index])
            straight = replace(
                settings,
                bandwidth=lambda _: problem.widths(STRAIGHT),
                start=(theta, beta),
            )
            return fit_local_linear(problem, coordinates, options, straight)
        # The GLM owes its lead to a linear column that stands in for the bend.
        link = link.refitted(
            width=np.minimum(link.width, kept["width"]), settle=SETTLED
        )
    curve, predictor, by_rule = (
        link.curve,
        link.predictor,
        isinstance(settings.bandwidth, Rule),
    )
    if by_rule or not problem.likelihood.is_least_squares:
        curve, predictor = levelled(link, SETTLED)
    if by_rule:
        curve = replace(curve, outer_slopes=outer_slopes(link, kept["leverage"]))
    kept |= {
        "link_width": link.width,
        "link_edf": link.smoother.edf(),
        "effects": link.effects,
    }
    return LocalLinear(
        sample=problem,
        coordinates=coordinates,
        options=options,
        curve=curve,
        predictor=predictor,
        **kept,
    )


def _loses_to_nested(link: LinkFit) -> bool:
    """Say whether the GLM fits better, as it can by a hair if the link is straight."""
    nested = link.problem.nested
    if link.deviance < nested.deviance - 5 * link.scale:
        return False
    # That fit was a rough one, which is not enough for a close call.
    nested = link.problem.glm(tol=1e-5)
    has_index = bool(nested.slopes[: len(link.theta)].any())
    return has_index and link.deviance > nested.deviance
