"""A room full of test devices, under the names of the real drivers and the serials of the docs."""

import os

import numpy as np

from tests.adapters.rigs import load_soapy_driver
from tests.adapters.stations import room

DRIVERS = {"b210": "uhd", "x310": "uhd", "bladerf": "bladerf", "lime": "lime"}
SHARED_CLOCK = "clock_source=external,time_source=external"


def furnish(folder, array, users=(), antennas=None, keys=(), matrix=None):
    """Make the array of devices ``A1`` and, if they can share a time, ``B2``; and the users ``C3`` and ``D4``.

    Each is named by its profile; ``keys`` has more for some serials. Returns the ``--radio`` texts, the array's first.
    The users' crystals are 3.5 ppm off, either way.
    """
    load_soapy_driver()
    antennas = antennas or (4 if DRIVERS[array] == "uhd" else 2)
    matrix = room(antennas, len(users)) if matrix is None else matrix
    np.asarray(matrix, np.complex64).tofile(folder / "air")
    serials = ["A1", "B2"][: antennas // 2]
    devices = {serial: f"profile={array},first={2 * n}" for n, serial in enumerate(serials)}
    radios = [f"soapy:driver={DRIVERS[array]},serial={'+'.join(serials)}" + f",{SHARED_CLOCK}" * (len(serials) > 1)]
    for n, (serial, user) in enumerate(zip(["C3", "D4"], users, strict=False)):
        devices[serial] = f"profile={user},first={antennas + n},ppm={3.5 * (-1) ** n}"
        radios.append(f"soapy:driver={DRIVERS[user]},serial={serial}")
    common, more = f"air={folder / 'air'},ports={len(matrix)},noise=0.001", dict(keys)
    lines = [f"{serial} {common},{own},{more.get(serial, '')}\n" for serial, own in devices.items()]
    (folder / "devices").write_text("".join(lines))
    os.environ["BENCH_DEVICES"] = str(folder / "devices")
    return radios
