"""Odometry, detection and speech as separate processes on one daemon, with a rule table that acts on them.

    python examples/services.py STEREO_FOLDER PICTURES MODEL.onnx SOUND

It needs a daemon, and runs until Ctrl-C. On a robot, systemd does this job.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main(stereo: str, pictures: str, model: str, sound: str) -> None:
    services = {"odometry": [stereo], "detect": [pictures, "--model", model, "--fps", "10"], "speech": [sound]}
    wattpace, running = [sys.executable, "-m", "wattpace.cli"], {}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        commands = {"rules": ["rules", str(Path(__file__).with_name("rules.toml"))]}
        for name, arguments in services.items():
            commands["rules"] += ["--listen", results := f"ipc://{folder}/{name}"]
            commands[name] = ["run", name, *arguments, "--loop", "--schedule", "joint", "--results", results]
        for name, command in commands.items():
            running[name] = stack.enter_context(subprocess.Popen([*wattpace, *command]))
            stack.callback(running[name].terminate)
        with contextlib.suppress(KeyboardInterrupt):
            while running:
                time.sleep(0.2)
                for name in [name for name, process in running.items() if process.poll() is not None]:
                    print(f"{name} ended with status {running.pop(name).returncode}; the others go on", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 5 else sys.exit(__doc__)
