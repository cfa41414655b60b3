import sys

from nodes.program import run

sys.exit(run(sys.argv[1:]))
