import sys

from moireplate.cli.main import main

sys.exit(main())
