"""Results as documents, code and plots, behind the methods of `Result`. Only what is verified leaves."""
