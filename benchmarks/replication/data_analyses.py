"""What the papers' analyses of data share."""


def with_error(results, name):
    """Print a coefficient and any standard error. One that is fixed has none."""
    return f"{results.params[name]:.3f} ({results.bse[name]:.3f})".removesuffix(
        " (nan)"
    )


def standardized(columns):
    return (columns - columns.mean()) / columns.std()
