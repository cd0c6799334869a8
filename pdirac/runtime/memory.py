"""How much memory there is."""

import math
import os
from contextlib import suppress
from pathlib import Path


def available_bytes() -> float:
    """What this node can still give, within the limits of this process's control groups."""
    free = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) if hasattr(os, "sysconf") else math.inf
    with suppress(OSError, IndexError):
        free = 1024.0 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        free = min(free, int(Path("/sys/fs/cgroup", name).read_text()))
    return free
