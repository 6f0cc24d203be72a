"""The docstring entries that samplers share."""

from .._utils import SharedText, common_text

sampler_text = SharedText(
    """
    n : int, mapping or Series, optional
        The sample size. With ``strata``, an int is the total, and each stratum gets the floor or
        the ceiling of its share. A mapping or a Series gives each stratum's size.
    frac : float, optional
        The share of the frame to draw, instead of ``n``. It rounds as ``DataFrame.sample`` does.
    balance : "auto" or list of columns, default="auto"
        The columns to balance on; ``[]`` for none. The sample size and the constant are always
        balanced. "auto" takes every column that has no other role, except identifiers, and text and
        categories with more than ``n / 5`` levels (3 are always allowed, and never over 200).
    proportional_to : column, Series or array, optional
        A size measure. Probabilities are in proportion to it, and capped at 1. A cluster's size is
        the sum over its rows.
    inclusion_prob : column, Series or array, optional
        The probabilities themselves, instead of ``n`` or ``frac``. If their sum is no integer, the
        size is its floor or its ceiling.
    strata : column or list of columns, optional
        Groups whose sample sizes are fixed.
    cluster : column or list of columns, optional
        Groups of rows that are drawn whole. ``n`` and ``frac`` then count clusters.
    order : {"auto", "random", "frame"}, default="auto"
        The order in which rows are decided. "auto" is random, but leaves for last the rows that
        can do least harm to the balance.
    landing : {"auto", "lp", "drop"}, default="auto"
        How the last rows are decided, when exact balance is no longer possible. "auto" relaxes the
        cheapest directions until 10 degrees of freedom are left, and then solves a linear
        programme. "lp" does so from 16, and is slower. "drop" gives up one column after another,
        from the last of ``balance``.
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
        Groups whose sample sizes are fixed. Large strata are also balanced within.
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
        total, and each stratum gets the floor or the ceiling of its share. A mapping or a Series
        gives each stratum's number.
    frac : float, optional
        The number of picks as a share of the frame, instead of ``n``. It may exceed 1, and rounds
        as ``DataFrame.sample`` does.
    proportional_to : column, Series or array, optional
        A size measure. Expected counts are in proportion to it, and are not capped at 1. A
        cluster's size is the sum over its rows.
    inclusion_prob : column, Series or array, optional
        The expected counts themselves, instead of ``n`` or ``frac``. If their sum is no integer,
        the number of picks is its floor or its ceiling.
    inclusion_prob_ : Series
        Each row's expected count, which may exceed 1.
    """,
    parent=sampler_text,
)
