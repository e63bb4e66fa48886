"""Time pyworkforce on one question; print its answer, the seconds it takes and its version."""

import importlib
import importlib.metadata
import sys
import time
import timeit


def main() -> None:
    load, wait, share = (float(argument) for argument in sys.argv[1:])
    queuing = importlib.import_module("pyworkforce.queuing")

    def size() -> int:
        model = queuing.ErlangC(transactions=load, aht=1, asa=wait, interval=1)
        return int(model.required_positions(service_level=share)["raw_positions"])

    calls = 5
    best = min(timeit.repeat(size, timer=time.process_time, repeat=40, number=calls))
    print(size(), best / calls, importlib.metadata.version("pyworkforce"))


if __name__ == "__main__":
    main()
