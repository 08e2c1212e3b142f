"""The indicators of the lobster assessment, each with its group and its good direction."""

from typing import Literal, NamedTuple, get_args

Group = Literal["mortality", "abundance", "fishery", "other"]
Direction = Literal["high", "low"]
GROUPS: tuple[Group, ...] = get_args(Group)
DIRECTIONS: tuple[Direction, ...] = get_args(Direction)


class Indicator(NamedTuple):
    label: str
    group: Group
    good: Direction


CATALOGUE = {
    "exploitation_rate": Indicator("Exploitation rate", "mortality", "low"),
    "total_mortality": Indicator("Total mortality", "mortality", "low"),
    "natural_death": Indicator("Expectation of natural death", "mortality", "low"),
    "relative_f": Indicator("Catch over survey index", "mortality", "low"),
    "survey_mean_length": Indicator("Mean length in the survey", "mortality", "high"),
    "recruit_share": Indicator("Recruits' share of the stock", "mortality", "low"),
    "spawning_index": Indicator("Spawning index", "abundance", "high"),
    "recruits": Indicator("Recruits", "abundance", "high"),
    "postrecruits": Indicator("Post-recruits", "abundance", "high"),
    "abundance": Indicator("Abundance", "abundance", "high"),
    "biomass": Indicator("Biomass", "abundance", "high"),
    "settlement": Indicator("Settlement", "abundance", "high"),
    "effort": Indicator("Effort", "fishery", "low"),
    "catch": Indicator("Catch", "fishery", "high"),
    "landings": Indicator("Landings", "fishery", "high"),
    "landed_mean_length": Indicator("Mean length landed", "fishery", "high"),
    "cpue": Indicator("Gross CPUE", "fishery", "high"),
}
