from mpitemp.cli.main import main

raise SystemExit(main())
