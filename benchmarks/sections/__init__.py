"""The simulations of docs/evidence/. Each module but `section` and `tables` writes one page."""
