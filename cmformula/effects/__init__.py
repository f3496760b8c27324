"""Mean outcomes by group, time and arm, with their joint influence, and contrasts of them.

Nothing here knows how a table was completed. `totals` sums over its rows, each file of `estimators`
makes mean outcomes of the sums, and `contrasts` says which of them are compared.
"""
