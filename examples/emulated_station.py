"""The emulated board, with two phones and a base station that publishes their levels as OCUDU does.

    python examples/emulated_station.py FOLDER [PORT]

FOLDER/port is then the board's serial port, and ws://127.0.0.1:PORT (8001) has the metrics.
"""

import contextlib
import json
import sys
import time
from datetime import datetime

import numpy as np
from emulated_board import RX, EmulatedBoard
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

PERIOD_S = 0.1
PLACES = {17921: RX, 17922: (3.0, 0.6, 1.1)}  # by RNTI


def publish(link, board, phones):
    with contextlib.suppress(ConnectionClosed):
        link.send(json.dumps({"cmd": json.loads(link.recv())["cmd"]}))
        while True:
            time.sleep(PERIOD_S - time.time() % PERIOD_S)
            users = [
                {"pci": 1, "rnti": rnti, "pusch_rsrp_db": round(level_db(phone, board.pattern), 1)}
                for rnti, phone in phones.items()
            ]
            link.send(json.dumps({"timestamp": datetime.now().isoformat(), "cells": [{"ue_list": users}]}))


def level_db(phone, pattern):
    return 20 * np.log10(abs(phone.response(pattern))) + 0.4 * phone.rng.standard_normal()


if __name__ == "__main__":
    folder, port = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 8001
    # Of these, only the channels are used.
    phones = {
        rnti: EmulatedBoard(folder, in_room=True, walls=0.3, rx=place, seed=rnti)
        for rnti, place in PLACES.items()
    }
    with (
        serve(lambda link: publish(link, board, phones), "127.0.0.1", port) as station,
        EmulatedBoard(folder) as board,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"port {board.port}, metrics at ws://127.0.0.1:{port}; Ctrl-C ends it", flush=True)
        station.serve_forever()
