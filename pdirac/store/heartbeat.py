"""A helper process: it writes the time at the start of a lock file, for as long as the lock's holder lives."""

import os
import sys
import threading
import time

PULSE = 1.0  # seconds


def stamp() -> bytes:
    return f"{time.time():<20.3f}\n".encode()


def beat(lock: str, inode: int) -> None:
    descriptor = os.open(lock, os.O_WRONLY)
    while os.fstat(descriptor).st_ino == inode:
        time.sleep(PULSE)
        try:
            os.lseek(descriptor, 0, os.SEEK_SET)
            os.write(descriptor, stamp())
            os.fsync(descriptor)  # or other nodes might not see it
        except OSError:
            continue  # a file server may be away for a moment


def _beat_quietly() -> None:
    try:
        beat(sys.argv[1], int(sys.argv[2]))
    except OSError:
        return  # the lock is gone already, which its holder notices


if __name__ == "__main__":
    threading.Thread(target=_beat_quietly, daemon=True).start()
    os.read(0, 1)  # returns when the holder dies
    os._exit(0)
