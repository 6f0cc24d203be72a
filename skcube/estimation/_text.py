"""The entries that the estimators' docstrings share."""

from .._utils import SharedText, common_text

survey_text = SharedText(
    """
    sample : DataFrame
        Every drawn row, once.
    y : column name, list of names or Series
        The variables to estimate for. A categorical one gives a row for each level.
    by : column name, list of names or Series, optional
        The domains, each of which gets its own estimates. The index is then ``(level, variable)``.
    variance : "auto" or a variance estimator, default="auto"
        How the standard errors are estimated. "auto" picks the right way for the design.
    missing : {"raise", "omit"}, default="raise"
        What to do with missing values. "omit" treats the rows where ``y`` and ``by`` are present
        as a domain.
    alpha : float, default=0.05
        One less the confidence level: 0.05 gives 95% intervals.
    estimate_ : Series
        The estimates, by variable, or by domain and variable.
    std_error_ : Series
        Their standard errors.
    df_ : Series
        The degrees of freedom of their intervals.
    """,
    parent=common_text,
)

variance_text = SharedText(
    """
    variance_ : Series
        After ``fit``, the variance of each variable's estimated total.
    df_ : float
        Its degrees of freedom.
    """,
    parent=survey_text,
)

trial_text = SharedText(
    """
    y : column name, list of names or Series
        The outcomes. A categorical one gives a row for each level.
    control : arm name, optional
        The arm with which the others are compared. By default it is the first.
    """,
    parent=survey_text,
)
