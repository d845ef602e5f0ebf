"""`python -m savor_ros.cli` is the `savor` command."""

import sys

from savor_ros.cli.main import main

sys.exit(main())
