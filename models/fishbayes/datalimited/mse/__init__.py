"""Management strategy evaluation: procedures tested in a closed loop on simulated stocks."""
