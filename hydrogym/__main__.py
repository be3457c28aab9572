from hydrogym.cli import main

main()
