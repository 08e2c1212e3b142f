from .trigger.combine import combine_surveys as combine_surveys
