"""The second layer: from bytes to named columns of cells."""
