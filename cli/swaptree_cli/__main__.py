from swaptree_cli._main import main

main()
