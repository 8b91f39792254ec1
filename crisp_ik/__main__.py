"""`python -m crisp_ik` is the crisp-ik command."""

import sys

from crisp_ik.cli.main import main

sys.exit(main())
