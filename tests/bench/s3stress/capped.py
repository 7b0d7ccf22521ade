"""A gateway that may use only so much memory."""

import os
import re
from pathlib import Path

from s3bench.settings import Settings
from s3bench.weirgate import Weirgate

# For each version of cgroups: the line that names ours, where they are, the limit, and no swap.
VERSIONS = [
    (r"^\d+:memory:/(.*)$", "/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.swappiness"),
    (r"^0::/(.*)$", "/sys/fs/cgroup", "memory.max", "memory.swap.max"),
]


class Capped(Weirgate):
    """In a cgroup of its own, under that of this process. If none can be made, it is only told."""

    def __init__(self, settings: Settings, mib: int) -> None:
        super().__init__(settings)
        self.mib = mib
        self.group = make_group(f"weirgate-stress-{os.getpid()}", mib)

    def launch(self, *command: str | Path, **variables: str) -> None:
        if self.group:
            enter = 'echo $$ > "$0/cgroup.procs" && exec "$@"'
            super().launch("sh", "-c", enter, self.group, *command, **variables)
        else:
            super().launch(*command, **variables, WEIRGATE_MEMORY_MIB=str(self.mib))

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self.group:
            self.group.rmdir()


def make_group(name: str, mib: int) -> Path | None:
    ours = Path("/proc/self/cgroup").read_text()
    for line, root, limit, swap in VERSIONS:
        if not (found := re.search(line, ours, re.MULTILINE)):
            continue
        group = Path(root, found[1], name)
        try:
            group.mkdir()
        except OSError:
            continue
        if (group / limit).exists() and (group / swap).exists():
            (group / limit).write_text(str(mib << 20))
            (group / swap).write_text("0")
            return group
        group.rmdir()
    return None
