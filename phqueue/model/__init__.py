"""The kinds of model, their files, their measures, and the result that every method returns."""
