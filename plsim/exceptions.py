"""The warnings that plsim gives. Those about a fit are repeated under its summary."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "BandwidthWarning",
    "BootstrapWarning",
    "BoundaryWarning",
    "ConcurvityWarning",
    "ConstraintWarning",
    "ConvergenceWarning",
    "DerivedColumnWarning",
    "DiscreteIndexWarning",
    "ExtrapolationWarning",
    "FewClustersWarning",
    "FlatLinkWarning",
    "IncidentalParameterWarning",
    "InfluentialRowWarning",
    "LevelWarning",
    "ManyDummiesWarning",
    "NormalizationWarning",
    "PlsimWarning",
    "QuantileWarning",
    "RivalOptimumWarning",
    "RowOrderWarning",
    "SeparationWarning",
    "TermWarning",
    "WeakInstrumentWarning",
    "WideDesignWarning",
]


class PlsimWarning(UserWarning):
    """The base of all of plsim's warnings."""


class LevelWarning(PlsimWarning):
    """The levels of a categorical look like missing values, typing slips or numbers."""


class TermWarning(PlsimWarning):
    """A term depends on which other rows are there, or its function has changed."""


class ConvergenceWarning(PlsimWarning, sm_exceptions.ConvergenceWarning):
    """An iteration stopped before it had solved its equations."""


class SeparationWarning(PlsimWarning):
    """A column predicts some outcomes perfectly, so its coefficient is infinite."""


class BoundaryWarning(PlsimWarning):
    """The family's link lets some means run into the end of their range."""


class QuantileWarning(PlsimWarning):
    """Few rows lie beyond a quantile, or the response is heaped on it."""


class BandwidthWarning(PlsimWarning):
    """The bandwidth was chosen without the clusters or lags of the covariance."""


class DiscreteIndexWarning(PlsimWarning):
    """No column of the index is continuous, so the index is not identified."""


class FlatLinkWarning(PlsimWarning):
    """The curve cannot be told from a constant, so the index is not identified."""


class ConcurvityWarning(PlsimWarning):
    """Two curves have arguments so alike that they cannot be told apart."""


class ConstraintWarning(PlsimWarning):
    """The data clearly contradict a shape or a sign that the formula imposes."""


class NormalizationWarning(PlsimWarning):
    """A coefficient that cannot be told from zero fixes the index's sign or scale."""


class RivalOptimumWarning(PlsimWarning):
    """A quite different index fits the data about as well, or better."""


class InfluentialRowWarning(PlsimWarning):
    """One row decides the fit."""


class RowOrderWarning(PlsimWarning):
    """A covariance takes the rows to be in time order, and their dates are not."""


class FewClustersWarning(PlsimWarning):
    """Standard errors rest on few clusters, few treated clusters or few periods."""


class IncidentalParameterWarning(PlsimWarning):
    """Fixed effects of small groups bias the coefficients in this family."""


class ManyDummiesWarning(PlsimWarning):
    """A categorical has so many levels that absorbing it would be far quicker."""


class WeakInstrumentWarning(PlsimWarning):
    """The instruments explain too little of a variable, or the fit overrules them."""


class WideDesignWarning(PlsimWarning):
    """There are as many columns as rows, so no fit to all of them is unique."""


class ExtrapolationWarning(PlsimWarning):
    """A prediction or an effect lies outside the range of the data."""


class DerivedColumnWarning(PlsimWarning):
    """An effect leaves out part of what a variable does through its terms."""


class BootstrapWarning(PlsimWarning):
    """Some bootstrap draws failed and were left out."""
