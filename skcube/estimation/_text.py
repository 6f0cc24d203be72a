"""The entries that the estimators' docstrings share."""

from .._utils import SharedText, common_text

survey_text = SharedText(
    """
    sample : DataFrame
        Every drawn row, once.
    y : column name, list of names or Series
        The outcomes. A categorical one gives a row for each level.
    by : column name, list of names or Series, optional
        The domains, each of which gets its own estimates. The index is then ``(level, variable)``.
    variance : "auto" or a variance estimator, default="auto"
        How the standard errors are estimated. "auto" picks the right way for the design.
    missing : {"raise", "omit"}, default="raise"
        What to do with missing values. "omit" treats the rows where ``y`` and ``by`` are present
        as a domain.
    interval : {"auto", "t"}, default="auto"
        "auto" gives a share Korn and Graubard's interval, and any other estimate Kott and Liu's,
        which allows for a long tail. "t" is the estimate plus or minus Student's t times the
        standard error, as agencies publish it.
    bounds : (low, high), optional
        What a row's outcome can be. Each is a number, a column or None. The interval then leaves
        room for rows at those bounds that the sample has missed, as it always does for a share.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        "less" gives only an upper limit, and "greater" only a lower one, with one-sided p-values.
    domain : column name, Series, array or function, optional
        True for the rows of the subpopulation to estimate for. The others need no values. Pass
        this, and never a filtered sample. A function gets the rows, and returns those flags.
    overall : bool, default=False
        Add the level "All" to those of ``by``, with the estimates that there are without ``by``.
        So it also has the rows whose level is missing.
    standardize : mapping, optional
        A column, and a mapping from its levels to their shares or counts in a standard population.
        Each estimate is then the average of the levels' own, with those shares. The shares of
        several columns multiply.
    null : float, optional
        The value that ``pvalue`` tests. By default it is 0. A function that is a ratio then has no
        p-value, so pass 1.
    exp : bool, default=False
        Give the exponentials of the estimates and of their limits, such as odds ratios and rate
        ratios. The standard error is then the logarithm's times the ratio.
    estimate_ : Series
        The estimates, by variable, or by domain and variable.
    std_error_ : Series
        Their standard errors.
    df_ : Series
        The degrees of freedom that the design gives them.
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
    interval : {"auto", "t"}, default="auto"
        "auto" gives an effect on a yes/no outcome Newcombe's interval, and any other Kott and
        Liu's, with Bell and McCaffrey's degrees of freedom for clusters. "t" is the estimate plus
        or minus Student's t times the standard error.
    cluster : column name or list of names, optional
        If whole rows such as schools were assigned, and the data are their members merged with
        them: the column that tells the schools apart. Pass the schools' record as ``design``.
    domain : column name, Series, array or function, optional
        True for the rows of the subgroup to analyse, which was known before the assignment. The
        others need no outcome. A function gets the rows, and returns those flags.
    control : arm name, optional
        The arm with which the others are compared. By default it is the first.
    """,
    parent=survey_text,
)

model_text = SharedText(
    """
    features : "auto" or list of column names, default="auto"
        The model's predictors. "auto" takes the columns that the sample and the population share,
        except y, identifiers, and text with too many levels.
    statistic : {"total", "mean"}, default="total"
        What to estimate. The mean is the total divided by the number of the population's rows.
    by : column name or list of names, optional
        The domains, each of which gets its own estimates. The population must have them too.
    domain : column name or function, optional
        True for the rows of the subpopulation to estimate for, in the sample and in the population.
        The model is still fitted on all the rows. A function gets either frame.
    missing : {"raise", "omit"}, default="raise"
        What to do with missing values. "omit" fits the model on the rows that have y, and still
        estimates for the population.
    cv : int, default=5
        Any regressor but least squares is fitted in this many folds, so that no residual comes from
        a model that has seen its row. 1 fits once, which makes a flexible model's intervals too
        short.
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for the folds.
    population : DataFrame
        The frame that the sample was drawn from, with the features. It must be given.
    """,
    parent=survey_text,
)
