"""Leave out what cannot be real, flag what may not be, and apply corrections."""
