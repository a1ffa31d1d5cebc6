from pypsa_nwa.cli import main

main()
