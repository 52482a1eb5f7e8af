from simtrial.cli import main

main()
