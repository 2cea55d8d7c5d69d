"""The one table of a recording's trials and attempts, which everything that counts them reads."""
