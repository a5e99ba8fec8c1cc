"""Example data, from the packages that publish them."""

from importlib.metadata import distribution

import pandas as pd

from ..errors import DataError


def load_data(name: str) -> pd.DataFrame:
    """Load an example data set.

    Parameters
    ----------
    name
        "nhefs": 1,566 smokers in the NHANES I Epidemiologic Follow-up Study, as the `causaldata`
        package gives them in `nhefs_complete`. `qsmk` says who quit between 1971 and 1982, and
        `wt82_71` is the weight gained, in kilograms.

    Returns
    -------
    pandas.DataFrame
        A new frame at each call.

    Examples
    --------
    >>> nhefs = load_data("nhefs")
    >>> len(nhefs), int(nhefs["qsmk"].sum())
    (1566, 403)
    """
    if name != "nhefs":
        raise DataError(f"There is no example named {name!r}. Pass 'nhefs', or use read_data.")
    # Importing causaldata would import statsmodels, which takes longer than the reading does.
    file = distribution("causaldata").locate_file("causaldata/nhefs_complete/nhefs_complete.dta")
    return pd.read_stata(str(file))
