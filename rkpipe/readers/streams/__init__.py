"""The first layer: from paths to bytes."""
