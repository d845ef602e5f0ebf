"""Makes `ros2 launch` take SIGTERM, as from systemd or Docker, for an orderly shutdown.

By itself it dies at once and orphans its processes or, as a container's first process, ignores it.
"""

import signal

from launch.events import Shutdown
from launch.launch_context import LaunchContext
from launch.utilities import AsyncSafeSignalManager


def shut_down_on_sigterm(context: LaunchContext) -> None:
    """Launch has no public way to its handlers. Without one, the nodes still end with it."""
    manager = getattr(AsyncSafeSignalManager, "_AsyncSafeSignalManager__current", None)
    if manager is None:
        return

    def shut_down(_: int) -> None:
        if not context.is_shutdown:
            context.emit_event_sync(Shutdown(reason="SIGTERM"))

    manager.handle(signal.SIGTERM, shut_down)
    signal.signal(signal.SIGTERM, lambda *_: None)  # the manager hears only what Python catches
