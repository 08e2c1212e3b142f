from .page import Report as Report
from .replacement_plots import plot_envelope as plot_envelope
from .replacement_plots import plot_six_panels as plot_six_panels
from .risk_plots import plot_projection as plot_projection
from .trigger import plot_trigger as plot_trigger
