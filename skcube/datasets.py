"""The real data of the manual's examples. They come with statsmodels and scikit-learn."""

import numpy as np
import pandas as pd

__all__ = ["load_patients", "load_people", "load_voters"]


def load_voters() -> pd.DataFrame:
    """944 respondents of the 1996 American National Election Study.

    Returns
    -------
    DataFrame
        ``vote`` is 0 for Clinton and 1 for Dole. ``party`` is the leaning, from 0 for a strong
        Democrat to 6 for a strong Republican, and ``ideology`` runs from 1 for extremely liberal to
        7 for extremely conservative. ``age`` is in years, and ``income`` is a bracket from 1 to 24.
        ``education`` is "school", "some college" or "degree".

    See Also
    --------
    skcube.datasets.load_people : A larger frame, with a skewed outcome.

    Examples
    --------
    >>> from skcube.datasets import load_voters
    >>> print(load_voters()["vote"].mean().round(3))
    0.416
    """
    from statsmodels.datasets import anes96

    data = anes96.load_pandas().data
    voters = data.rename(columns={"PID": "party", "selfLR": "ideology"})
    levels = pd.cut(data["educ"], [0, 3, 4, 7], labels=["school", "some college", "degree"])
    columns = ["vote", "party", "ideology", "age", "income"]
    return pd.DataFrame(voters[columns].astype(int).assign(education=levels.astype(str)))


def load_people() -> pd.DataFrame:
    """20,190 records of the RAND Health Insurance Experiment (Cameron and Trivedi, 2005).

    Returns
    -------
    DataFrame
        ``visits`` counts the visits to a doctor, and ``diseases`` the chronic diseases.
        ``disability`` is 1 for a physical limitation. Some values of those two are fractions in
        the source. ``health`` is rated "excellent", "good" or "poor", which includes fair.
        ``deductible`` is 1 for a plan with an individual deductible, and ``coinsurance`` is the
        percentage that the member pays.

    See Also
    --------
    skcube.datasets.load_voters : A frame on which balance gains much.

    Examples
    --------
    >>> from skcube.datasets import load_people
    >>> print(load_people()["visits"].mean().round(2))
    2.86
    """
    from statsmodels.datasets import randhie

    names = {"mdvis": "visits", "disea": "diseases", "physlm": "disability", "idp": "deductible"}
    data = randhie.load_pandas().data
    people = pd.DataFrame(data[list(names)].rename(columns=names))
    ratings = [data["hlthp"] + data["hlthf"] > 0, data["hlthg"] > 0]
    return people.assign(
        health=np.select(ratings, ["poor", "good"], "excellent"),
        coinsurance=np.expm1(data["lncoins"]).round().astype(int),
    )


def load_patients() -> pd.DataFrame:
    """442 patients with diabetes (Efron, Hastie, Johnstone and Tibshirani, 2004).

    Returns
    -------
    DataFrame
        ``severity`` measures the disease's progress a year after the baseline. The baseline has
        the ``age``, the ``sex`` (coded 1 or 2), the body mass index ``bmi``, the mean blood
        pressure ``bp``, and the blood's ``cholesterol``, ``glucose`` and triglycerides, ``lipids``.

    See Also
    --------
    skcube.datasets.load_voters : A frame for surveys.

    Examples
    --------
    >>> from skcube.datasets import load_patients
    >>> load_patients().shape
    (442, 8)
    """
    from sklearn.datasets import load_diabetes

    names = {"s1": "cholesterol", "s6": "glucose", "s5": "lipids", "target": "severity"}
    data = load_diabetes(as_frame=True, scaled=False).frame.rename(columns=names)
    return pd.DataFrame(data[["age", "sex", "bmi", "bp", *names.values()]].astype({"sex": int}))
