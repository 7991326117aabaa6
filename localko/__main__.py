from localko.cli import main

raise SystemExit(main())
