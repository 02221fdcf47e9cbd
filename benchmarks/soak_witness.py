"""Runs `relaysim`, and appends each request that it carries out to the file `journal`, before the reply."""

import os
import runpy

from relaysim.modbus.requests import Line

journal, answer = os.open("journal", os.O_WRONLY | os.O_APPEND | os.O_CREAT), Line.answer


def witnessed(line, address, request, **options):
    os.write(journal, f"{address:02x}{request.hex()}\n".encode())
    return answer(line, address, request, **options)


if __name__ == "__main__":
    Line.answer = witnessed
    runpy.run_module("relaysim", run_name="__main__")
