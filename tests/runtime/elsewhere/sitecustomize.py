"""With this folder on PYTHONPATH, Python lacks what it lacks on Windows or macOS, in worker processes too.

It cannot show what those systems do differently with the features that they have.
"""

import asyncio  # noqa: F401  (its Unix half needs what is taken away below)
import errno
import os
import signal
import sys
import time

import zmq

for module, names in {
    signal: "pthread_kill pthread_sigmask alarm setitimer pause sigwait SIGALRM SIGHUP SIGUSR1 SIGUSR2 SIGSTOP",
    os: "sysconf sched_getaffinity sched_setaffinity waitid killpg setpgid setsid nice mkfifo pread pwrite fchmod",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules["fcntl"] = sys.modules["psutil"] = None  # psutil is optional, and would pick its Linux code

os.getppid = lambda parent=os.getppid(): parent  # on Windows it outlives the parent  # noqa: B008

TICK_NS = 15_625_000  # of the monotonic clock on Windows, before Python 3.13
time.monotonic_ns = lambda: time.perf_counter_ns() // TICK_NS * TICK_NS
time.monotonic = lambda: time.monotonic_ns() / 1e9


def refusing_ipc(method):
    def refuse(socket, address):
        if address.startswith("ipc://"):
            raise zmq.ZMQError(errno.EPROTONOSUPPORT)
        return method(socket, address)

    return refuse


zmq.has = lambda feature, has=zmq.has: feature != "ipc" and has(feature)
zmq.IPC_PATH_MAX_LEN = 0
zmq.Socket.bind, zmq.Socket.connect = refusing_ipc(zmq.Socket.bind), refusing_ipc(zmq.Socket.connect)


def hide_proc(event, arguments):
    """threadpoolctl, which reads the maps, has ways of its own on other systems."""
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/")) and arguments[0] != "/proc/self/maps":
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), arguments[0])


sys.addaudithook(hide_proc)
