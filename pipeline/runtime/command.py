"""How one of our processes starts another."""

import sys

# With -P, nothing in the working directory can stand in for one of our modules.
CREDID_COMMAND = (sys.executable, "-P", "-m", "credid.cli")
