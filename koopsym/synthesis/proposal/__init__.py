"""A region and its law, optimised on sampled points. It is only a proposal: nothing here proves."""
