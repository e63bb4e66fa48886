"""A consumer: connects after a delay, and sleeps for the time that each job names.

Usage: consumer.py PORT DELAY SLOTS PREFETCH. It prints each job's number as it begins, and the time.
It ends when its standard input does, once the jobs that it has begun have.
"""

import contextlib
import os
import select
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pika

QUEUE = "jobs"


def main() -> None:
    port, delay, slots, prefetch = (int(word) for word in sys.argv[1:])
    if select.select([sys.stdin], [], [], delay)[0]:
        return
    with pika.Connection(pika.ConnectionParameters("127.0.0.1", port)) as connection:
        channel, threads = connection.channel(), ThreadPoolExecutor(slots)

        def work(tag: int, body: bytes) -> None:
            number, seconds = body.split()
            os.write(sys.stdout.fileno(), b"%s %f\n" % (number, time.monotonic()))
            time.sleep(float(seconds))
            channel.basic_ack(tag)

        def take(_channel: object, method: Any, _properties: object, body: bytes) -> None:
            # One that comes after the shutdown goes back to the queue with the connection's end.
            with contextlib.suppress(RuntimeError):
                threads.submit(work, method.delivery_tag, body)

        channel.basic_qos(prefetch_count=slots * prefetch)
        tag = channel.basic_consume(QUEUE, take)
        sys.stdin.read()
        channel.basic_cancel(tag)
        threads.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
