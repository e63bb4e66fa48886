"""Simulates M/M/m with Ciw, and prints its version, requests, CPU seconds and share delayed."""

import importlib
import sys
import time

# Ciw has no type annotations, and is not needed to check this file.
ciw = importlib.import_module("ciw")


def main(load: float, servers: int, requests: float) -> None:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(load)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[servers],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    started = time.process_time()
    simulation.simulate_until_max_time(requests / load)
    seconds = time.process_time() - started
    records = simulation.get_all_records()
    delayed = sum(record.waiting_time > 0 for record in records) / len(records)
    print(ciw.__version__, len(records), seconds, delayed)


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
