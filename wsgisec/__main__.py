from wsgisec.cli import main

main(prog_name="wsgisec")
