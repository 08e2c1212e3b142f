from .model import SizeStructuredModel as SizeStructuredModel
from .reading import read_size_data as read_size_data
