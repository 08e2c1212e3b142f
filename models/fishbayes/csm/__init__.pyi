from .model import CatchSurveyModel as CatchSurveyModel
