"""Stage 4: the models that the data cannot tell from the fitted one."""
