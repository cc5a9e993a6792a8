from rkpipe.cli import main

main()
