"""The steps of DML: folds, the learners, and the three things that they learn."""
