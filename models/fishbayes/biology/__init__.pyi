from .description import Biology as Biology
from .reading import read_biology as read_biology
from .size_bins import size_schedules as size_schedules
from .size_bins import transition_matrices as transition_matrices
