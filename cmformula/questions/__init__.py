"""What can be asked of the models. Each question brings its own checks, estimates and words."""
