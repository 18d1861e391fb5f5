from mibridge.cli import main

raise SystemExit(main())
