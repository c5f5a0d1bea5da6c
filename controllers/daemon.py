"""The controller's process: it starts the application, and hands each message to the dispatcher."""

import logging
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Lock

from edgebed.common.fatal import die
from edgebed.controllers import framework
from edgebed.controllers.dispatcher import Dispatcher
from edgebed.controllers.fabric import Fabric
from edgebed.controllers.lockstep import Lockstep
from edgebed.controllers.switching import OneBridge, SwitchLayout, SwitchPerJunction
from edgebed.experiment.messages import Ready
from edgebed.experiment.plan import Plan
from edgebed.schemes.plugins.watchdog import watch_for_hangs

ADDRESS = "127.0.0.1"
PORT = 6653


def run_controller(plan: Plan, hub: Connection) -> None:
    framework.choose(plan.run.controller)
    from edgebed.controllers.app import EdgebedApp  # only this process carries the framework and its threads

    sending = Lock()

    def send(message: object) -> None:
        with sending:
            hub.send(message)

    logging.basicConfig(level=logging.WARNING)
    manager = framework.module("base.app_manager").AppManager.get_instance()
    manager.load_apps([EdgebedApp.__module__, framework.module("controller.ofp_handler").__name__])
    listening = ["--ofp-listen-host", ADDRESS, "--ofp-tcp-listen-port", str(PORT)]
    framework.module("cfg").CONF(args=listening, default_config_files=[])
    manager.instantiate_apps(**manager.create_contexts())
    app: EdgebedApp = manager.applications[EdgebedApp.__name__]
    _wait_until_listening()
    send(Ready())

    layout: SwitchLayout
    dispatcher: Dispatcher | Lockstep
    if plan.run.is_virtual:
        layout = OneBridge(Fabric(plan.topology), reroutes_apart=plan.run.control_delay)
        dispatcher = Lockstep(plan, layout, app, send)
    else:
        layout = SwitchPerJunction(Fabric(plan.topology))
        dispatcher = Dispatcher(plan, layout, app, send)
    app.wait_for_switches(len(layout.switches))
    dispatcher.start()
    watch_for_hangs(die)
    while True:
        framework.wait_to_read(hub.fileno())
        dispatcher.on_message(hub.recv())


def _wait_until_listening() -> None:
    """Waits until the controller's port is open.

    A switch that finds no controller waits a second before it tries again. The framework does not report when it
    listens, so this polls the kernel's table of sockets.
    """
    listening = f":{PORT:04X} 00000000:0000 0A"
    while listening not in Path("/proc/self/net/tcp").read_text():
        framework.module("lib.hub").sleep(0.005)
