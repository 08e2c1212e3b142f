from .model import SurplusProductionModel as SurplusProductionModel
from .reading import read_production as read_production
from .tables import production_tables as production_tables
