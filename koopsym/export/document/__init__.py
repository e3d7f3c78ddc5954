"""The write-up: `outline` orders the `sections` and `claims`, and `typeset` renders them."""
