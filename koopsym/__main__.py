"""`python -m koopsym`."""

from koopsym.cli.main import main

raise SystemExit(main())
