from localko.cli.parser import main

raise SystemExit(main())
