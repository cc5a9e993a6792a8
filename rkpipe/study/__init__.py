"""A study's paths, and the records and matrix tables that it stores."""
