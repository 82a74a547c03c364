"""`gopwatch demo`: `run` on channels that gopwatch makes and serves itself."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from .options import ConfigFile, DatabaseUrl, DataDir, Listen

log = logging.getLogger(__name__)


def demo(
    config: ConfigFile = None, listen: Listen = None, data_dir: DataDir = None, database: DatabaseUrl = None
) -> None:
    """Try it out on six generated live channels.

    Two of them go bad and recover. The history is thrown away at the end, unless --data-dir, --database or
    the config names a place for it.
    """
    from ..demo.launch import demo_channels

    with ExitStack() as stack:
        on_air = stack.enter_context(demo_channels())  # first: it starts up while the rest is imported

        from ..config.channels import ChannelConfig
        from ..config.explain import validate
        from ..config.load import load_config
        from ..config.reload_guard import ReloadGuard
        from ..demo.programme import schedule
        from ..service import run_service

        if data_dir is None and "data_dir" not in load_config(config).model_fields_set:
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="gopwatch-demo-")))
            scratch.chmod(0o711)  # root runs the database under another account, which has to pass through
            data_dir = scratch / "data"
        channels = [validate(ChannelConfig, channel) for channel in on_air]
        log.info("%s", schedule())
        run_service(
            partial(
                load_config,
                config,
                listen=listen,
                data_dir=data_dir,
                database=database,
                channels=channels,
                guard=ReloadGuard(),
            )
        )
