"""The simulation studies of Ke, Bose and Fan, seeded."""
