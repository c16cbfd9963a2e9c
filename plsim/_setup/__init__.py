"""From a design and the user's options to a covariance, effects and controls."""
