"""Decoders for a person whom imagery fails. They use `bcid.api` alone, as any plug-in would."""
