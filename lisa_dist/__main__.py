from lisa_dist.cli import main

main()
