"""Check by simulation that plsim's fits, intervals and tests do what they claim."""

from _harness import main
from validation import applied, bands, coverage, curves, effects, methods, optimum, size

STUDIES = {
    "optimum": optimum.study,
    "coverage": coverage.study,
    "effects": effects.study,
    "applied": applied.study,
    "methods": methods.study,
    "size": size.study,
    "resampling": size.resampling_study,
    "bands": bands.study,
    "curves": curves.study,
    "curve_tests": curves.tests_study,
}

if __name__ == "__main__":
    main(STUDIES, __doc__)
