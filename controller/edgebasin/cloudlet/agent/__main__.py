"""`python -m edgebasin.cloudlet.agent`."""

from edgebasin.cloudlet.agent import main

main()
