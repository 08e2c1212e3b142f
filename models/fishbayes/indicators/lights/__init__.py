"""Traffic lights: each year of an indicator classed by its quartile."""
