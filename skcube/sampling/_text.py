"""The docstring entries that samplers share."""

from .._utils import SharedText, common_text

sampler_text = SharedText(
    """
    n : int, mapping or Series, optional
        The sample size. With ``strata``, an int is the total, and each stratum gets its share,
        rounded up or down at random. A mapping or a Series gives each stratum's size.
    frac : float, optional
        The share of the frame to draw, instead of ``n``. It rounds as ``DataFrame.sample`` does.
    per_stratum : int, optional
        The size of every stratum, instead of ``n``. Without replacement, a smaller stratum is taken
        whole. A stratum in which nothing can be drawn gets no row.
    balance : "auto" or list of columns, default="auto"
        The columns to balance on; ``[]`` for none. The sample size is always fixed, and the sum of
        the weights is always balanced. "auto" takes every column that no other argument names,
        except identifiers, and text and categories with more than ``n / 5`` levels (3 are always
        allowed, and never over 200).
    proportional_to : column, Series or array, optional
        A size measure. Probabilities are in proportion to it, and capped at 1. A cluster's size is
        the sum over its rows. A boolean column says which rows can be drawn.
    inclusion_prob : column, Series or array, optional
        The probabilities themselves, instead of ``n`` or ``frac``. If their sum is not a whole
        number, the size is that sum rounded up or down.
    strata : column or list of columns, optional
        Groups whose sample sizes are fixed.
    cluster : column or list of columns, optional
        Groups of rows that are drawn whole. ``n`` and ``frac`` then count clusters.
    order : {"auto", "random", "frame"}, default="auto"
        The order in which rows are decided. "auto" is random, but leaves for last the rows that
        can do least harm to the balance.
    landing : {"auto", "lp", "drop"}, default="auto"
        How the last rows are decided, when exact balance is no longer possible. "auto" gives up the
        constraints that matter least until 10 are left, and then minimizes the expected imbalance
        with a linear programme. "lp" keeps up to 16 for the programme, and is slower. "drop" gives
        up one column after another, starting with the last in ``balance``.
    prn : column, Series or array, optional
        Permanent random numbers, uniform from 0 to 1. Units with low numbers are drawn first, so
        samples that share the numbers overlap as much as they can, and every draw is the same, but
        for the rounding of the strata's sizes. The rows of a cluster share one number.
    extend : DataFrame, optional
        An earlier sample of this frame, to which ``n`` rows are added. The result has all the rows,
        any columns that you added, a column ``batch``, and the probabilities of one larger sample.
        The earlier probabilities, strata and balance go on, unless you give them again. With
        unequal probabilities, keeping those exact can make a batch a row or two larger or smaller.
    shuffle : bool, default=False
        Return the rows in a random order, so that any first part of them is a random subsample.
    inclusion_prob_ : Series
        Each row's probability of being in the sample.
    design_ : Design
        The design record, from which estimators take the weights and the variance formula.
    """,
    parent=common_text,
)

cube_text = SharedText(
    """
    strata : column or list of columns, optional
        Groups whose sample sizes are fixed. A large stratum is also balanced on its own.
    cluster : column or list of columns, optional
        Groups of rows that are drawn whole, and whose totals are balanced. ``n`` and ``frac`` then
        count clusters.
    """,
    parent=sampler_text,
)

replacement_text = SharedText(
    """
    n : int, mapping or Series, optional
        The number of picks, which may exceed the number of rows. With ``strata``, an int is the
        total, and each stratum gets its share, rounded up or down at random. A mapping or a Series
        gives each stratum's number.
    frac : float, optional
        The number of picks as a share of the frame, instead of ``n``. It may exceed 1, and rounds
        as ``DataFrame.sample`` does.
    proportional_to : column, Series or array, optional
        A size measure. Expected counts are in proportion to it, and are not capped at 1. A
        cluster's size is the sum over its rows.
    inclusion_prob : column, Series or array, optional
        The expected counts themselves, instead of ``n`` or ``frac``. If their sum is not a whole
        number, the number of picks is that sum rounded up or down.
    inclusion_prob_ : Series
        Each row's expected count, which may exceed 1.
    """,
    parent=sampler_text,
)
