from packwatch.cli.main import main

main()
