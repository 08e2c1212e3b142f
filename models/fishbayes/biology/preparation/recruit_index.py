"""Which surveyed animals are recruits and which post-recruits (ASMFC 2006, section 5.3.1.3)."""

import numpy as np

from fishbayes.biology.life_history.description import Biology

EGG_BEARING_SHARE = 0.5


def stage_shares(biology: Biology, sex: str, sizes: np.ndarray, minimum_size: float) -> np.ndarray:
    """By 1 mm class, the share that will moult to legal size within a year, and that is legal.

    All immature animals moult, and some twice. Half of the mature females carry eggs and do not
    moult; the rest moult once. ``sizes`` are consecutive, and reach beyond the minimum size.
    """
    legal = np.clip(sizes + 1.0 - minimum_size, 0, 1)
    increment = biology.growth.increment[sex].matrix(sizes)
    after_one = increment @ legal
    after_two = increment @ after_one
    # Surveys catch animals below the sizes at which the description was checked.
    twice = np.clip(biology.growth.double_moult_probability[sex](sizes), 0, 1)
    mature = np.clip(biology.reproduction.maturity(sizes), 0, 1) * (sex == "female")
    reaches = (1 - mature) * ((1 - twice) * after_one + twice * after_two)
    reaches += mature * (1 - EGG_BEARING_SHARE) * after_one
    return np.column_stack([(1 - legal) * reaches, legal])
