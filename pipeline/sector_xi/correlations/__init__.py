"""How the sectors' levels move together."""
