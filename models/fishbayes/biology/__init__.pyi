from .description import Biology as Biology
from .reading import read_biology as read_biology
from .size_bins import size_schedules as size_schedules
from .size_bins import transition_matrices as transition_matrices
from .scenarios import ASSESSMENT_SCENARIOS as ASSESSMENT_SCENARIOS
from .scenarios import LIFE_HISTORY_SCENARIOS as LIFE_HISTORY_SCENARIOS
from .simulation import Simulation as Simulation
from .simulation import simulate as simulate
