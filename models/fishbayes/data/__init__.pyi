from .catch_survey import CatchSurveyData as CatchSurveyData
from .catch_survey_table import read_catch_survey as read_catch_survey
from .containers import Catch as Catch
from .containers import Indices as Indices
