"""The program of a worker process. Its arguments are the socket folder and, for process listings, the group's name."""

import os
import pickle
import shutil
import sys
import threading


def _follow_parent(folder: str) -> None:
    """Standard input closes when the parent dies, however it dies."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main() -> None:
    parcel = pickle.load(sys.stdin.buffer)  # from our own parent, through a pipe that nobody else holds
    threading.Thread(target=_follow_parent, args=(sys.argv[1],), daemon=True).start()

    import zmq

    from flowgraphs._runtime.worker import Worker

    group, addresses = pickle.loads(parcel)
    Worker(group, addresses, zmq.Context()).serve()


if __name__ == "__main__":
    main()
