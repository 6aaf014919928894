"""`python -m edgebasin`."""

from edgebasin.cli.main import main

main()
