from rodd_cli.main import main

main()
