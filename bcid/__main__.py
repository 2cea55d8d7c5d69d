"""`python -m bcid`."""

from bcid.cli import main

main()
