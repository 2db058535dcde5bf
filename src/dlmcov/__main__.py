import sys

from dlmcov.cli.main import main

sys.exit(main())
