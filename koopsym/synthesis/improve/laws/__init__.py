"""Laws for the terms of the objective beyond volume: a cost, and a reserve of delay."""
