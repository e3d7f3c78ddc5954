"""Stage 4: from an interior point to rationals, and the exact check that makes them a proof."""
