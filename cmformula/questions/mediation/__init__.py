"""How much of a treatment's effect runs through its mediators."""
