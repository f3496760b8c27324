"""Mean outcomes with the treatment set to one arm, and the mediators as under another."""
