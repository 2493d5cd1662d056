"""The approximate linear program of Section II, and what makes its value a bound."""
