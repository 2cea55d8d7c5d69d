"""The YAML config: reading, validation and presets."""
