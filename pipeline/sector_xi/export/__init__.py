"""Copies of a release for a desk: tables in its database, files in its folder, and a digest."""
