import sys

from pdirac.cli.main import main

sys.exit(main())
