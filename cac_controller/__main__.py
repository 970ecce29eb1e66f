from cac_controller.cli.main import main

main()
