from .estimates import estimates as estimates
from .status import status as status
