from .running import simulation_study as simulation_study
