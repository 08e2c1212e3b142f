"""Tags, landings and survey tows, prepared as the models' input."""
