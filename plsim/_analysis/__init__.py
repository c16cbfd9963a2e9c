"""A fit in the user's terms: a `Regression`, and its `Analysis` under a covariance."""
