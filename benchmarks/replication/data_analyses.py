"""What the papers' analyses of data share."""


def with_error(results, name):
    """Print a coefficient and its standard error."""
    return f"{results.params[name]:.3f} ({results.bse[name]:.3f})"


def standardized(columns):
    return (columns - columns.mean()) / columns.std()
