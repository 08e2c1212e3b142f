"""Life history, raw data, per-recruit results and the simulator."""
