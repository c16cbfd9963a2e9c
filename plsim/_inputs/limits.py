"""The stated limits: far above real use, and checked before memory is taken."""

MAX_COLUMNS = 2_500  # of the design matrix, index and linear together
MAX_TERMS = 2_500  # after `*`, `/` and `**` are expanded
MAX_LEVELS = 1_000  # of one categorical
MAX_CELLS = 1_000_000_000  # rows times columns, which is 8 GB
MAX_DF = 200  # of one curve
MAX_ORDER = 8  # factors in one interaction
MAX_NESTING = 30  # brackets within brackets
MAX_FORMULA_LENGTH = 200_000  # characters
MAX_FACTOR_LENGTH = 20_000  # characters of one Python expression


def check_size(n_rows: int, n_columns: int, what: str) -> None:
    """Refuse a matrix past the limits; ``what`` starts the message."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"{what} would have {n_columns:,} columns or more, and the limit is "
            f"{MAX_COLUMNS:,}. Use fewer terms, levels or interactions, or put fixed "
            "effects in absorb()."
        )
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"{what} would have {n_rows:,} rows by {n_columns:,} columns, and the "
            f"limit is {MAX_CELLS:,} values. Use fewer columns or rows, or put fixed "
            "effects in absorb()."
        )
