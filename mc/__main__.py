from mc.cli import run

run()
