"""A level of a factor, and which levels can occur together."""


class Level:
    """``make`` does the level's work, with the arguments that its factor's module describes.

    Traits are words. In a study, some level ``gives`` each trait that a level ``needs``, and none
    gives one that it ``bars``. ``covers`` are the public names that this level stands for.
    ``odds`` is how often it is picked, against its factor's other levels, where any would do.
    ``bounded`` says why its standard errors can only be upper bounds, if that is so.
    """

    def __init__(self, make=None, *, gives="", needs="", bars="", covers="", odds=1.0, bounded=""):
        self.make, self.odds, self.bounded = make, odds, bounded
        self.gives, self.needs, self.bars, self.covers = (
            frozenset(words.split()) for words in (gives, needs, bars, covers)
        )
