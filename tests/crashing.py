"""A job that kills its worker. It stands alone, since each new worker must import it."""

import os


def crash_on_b(name):
    return os._exit(1) if name == "b" else {"file": name}
