"""A stock's growth, reproduction, mortality and regulations, and the life that they imply."""
