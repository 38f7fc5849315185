from wattpace.cli import main

main()
