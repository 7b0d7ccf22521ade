"""An authenticator device, played by oathtool."""

import secrets
import subprocess
import time

from harness.caller import Caller
from harness.ceph import Admin

TOKEN = {"id": str, "created": str, "time_ofs": int, "step_size": int, "window": int}


class Device:
    def __init__(self, serial: str = "phone", step: int = 30) -> None:
        self.serial, self.step, self.seed = serial, step, secrets.token_hex(15)
        self.made = int(time.time())
        self.steps = 0

    def enrol(self, root: Caller, uid: str, window: int = 10) -> "Device":
        """The wide window lets a test use several codes without waiting."""
        call = f"PUT user?mfa&uid={uid}&totp-serial={self.serial}&totp-seed={self.seed}"
        Admin(root).read(f"{call}&totp-window={window}&totp-seconds={self.step}", TOKEN)
        return self

    def code(self, steps: int) -> str:
        """What it shows so many steps after it was made."""
        flags = [f"--time-step-size={self.step}", f"--now=@{self.made + steps * self.step}"]
        command = ["oathtool", "--totp", *flags, self.seed]
        return subprocess.check_output(command, text=True, timeout=30).strip()

    def next(self) -> str:
        """A value for x-amz-mfa that has not been used."""
        self.steps += 1
        return f"{self.serial} {self.code(self.steps - 1)}"

    def wrong(self) -> str:
        near = {self.code(steps) for steps in range(-11, 18)}
        return f"{self.serial} {min({f'{number:06}' for number in range(30)} - near)}"
