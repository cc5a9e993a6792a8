"""The settings: their keys, the YAML file, and trading calendars."""
