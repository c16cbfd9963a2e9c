"""The real data sets, read from the files that the package installs."""

from importlib.resources import files

import pandas as pd

from plsim._options import check_choice

_FOLDER = "plsim._data"
_TABLES = {
    "adult": "adult.csv.gz",
    "airquality": "airquality.csv",
    "boston": "boston.csv",
    "kyphosis": "kyphosis.csv",
    "la_pollution": "la_pollution.csv",
    "mroz": "mroz.csv",
    "rotterdam": "rotterdam.csv",
    "wage1": "wage1.csv",
    "wagepan": "wagepan.csv",
}


def load(name: str) -> pd.DataFrame:
    """Load one of the data sets that come with plsim.

    Parameters
    ----------
    name : str
        One of these:

        ==================  ======  ===========================================
        Name                Rows    Subject
        ==================  ======  ===========================================
        ``"adult"``         30,162  Incomes in the 1994 US census database
        ``"airquality"``    153     Ozone and weather in New York, with gaps
        ``"boston"``        506     House values around Boston
        ``"kyphosis"``      81      Spinal deformity after surgery
        ``"la_pollution"``  508     Weekly mortality and air pollution
        ``"mroz"``          753     Married women's work in 1975
        ``"rotterdam"``     2,982   Survival after surgery for breast cancer
        ``"wage1"``         526     Hourly wages in 1976
        ``"wagepan"``       4,360   A panel of young men's wages
        ==================  ======  ===========================================

    Returns
    -------
    pandas.DataFrame
        A new table on every call. Its column names need no quoting in a formula.

    See Also
    --------
    describe : The columns, the source and the terms of a data set.

    Examples
    --------
    >>> from plsim import datasets
    >>> datasets.load("boston").shape
    (506, 14)
    """
    table = _TABLES[check_choice("name", name, _TABLES)]
    with files(_FOLDER).joinpath(table).open("rb") as file:
        return pd.read_csv(file, compression="gzip" if table.endswith(".gz") else None)


def describe(name: str) -> str:
    """Return a data set's columns, who collected it, its citation and its terms.

    Parameters
    ----------
    name : str
        Any name that `load` takes.

    Returns
    -------
    str
        The description in reStructuredText, laid out for ``print``.

    Examples
    --------
    >>> from plsim import datasets
    >>> datasets.describe("boston").splitlines()[0]
    'boston: house values around Boston'
    """
    check_choice("name", name, _TABLES)
    return files(_FOLDER).joinpath(f"{name}.rst").read_text(encoding="utf-8")
