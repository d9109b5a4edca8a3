"""Serves moto on loopback and prints its port. It ends with its standard input, so with the test."""

import logging
import sys

from moto.moto_api import state_manager
from moto.server import ThreadedMotoServer

logging.getLogger("werkzeug").setLevel(logging.ERROR)
# By default a query succeeds at once. This moves it one state on for each poll.
state_manager.set_transition("athena::execution", {"progression": "manual", "times": 1})

server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
