"""Long, seeded trials of the whole product: `make rehearse`."""
