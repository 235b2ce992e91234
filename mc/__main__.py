from mc.cli import main

main(prog_name="wma-mc")
