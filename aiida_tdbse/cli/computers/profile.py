"""The AiiDA profile that the command works in."""

import click
from aiida import load_profile
from aiida.manage import get_config
from aiida.manage.configuration import create_profile
from aiida.plugins import BrokerFactory

NEW_PROFILE = "tdbse"


def open_profile(name: str | None, create: bool, or_scratch: bool = False) -> None:
    """Load the named or the default profile. Make one only where there is none at all."""
    config = get_config(create=True)
    if or_scratch and not config.profile_names:
        return open_scratch_profile()
    if create and not config.profile_names:
        name = name or NEW_PROFILE
        create_profile(
            config,
            name=name,
            email=config.get_option("autofill.user.email") or "aiida@localhost",
            storage_backend="core.sqlite_dos",
            storage_config={},
            broker_backend="core.zeromq",
            broker_config=BrokerFactory("core.zeromq").get_default_config(),  # type: ignore[union-attr]
        )
        config.set_option("runner.poll.interval", 1, scope=name)
        config.set_default_profile(name, overwrite=True)
        config.store()
        click.echo(f"There was no AiiDA profile. Made '{name}' (SQLite, ZeroMQ) in {config.dirpath}.")
    if not config.profile_names:
        raise ValueError(f"there is no AiiDA profile in {config.dirpath}; run a case first, or set AIIDA_PATH")
    if (name or config.default_profile_name) not in config.profile_names:
        problem = f"no AiiDA profile '{name}'" if name else "no default AiiDA profile"
        raise ValueError(f"there is {problem}; choose one of {', '.join(config.profile_names)} with --profile")
    load_profile(name, allow_switch=True)


def open_scratch_profile() -> None:
    """One in memory, for work that must leave nothing behind."""
    from aiida.storage.sqlite_temp import SqliteTempBackend

    get_config(create=True)  # A configuration that AiiDA made later would take this profile as its default.
    load_profile(SqliteTempBackend.create_profile(), allow_switch=True)  # type: ignore[arg-type]
