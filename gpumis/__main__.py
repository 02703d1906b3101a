from gpumis.cli import main

main()
