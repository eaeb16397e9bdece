"""Spares AiiDA's storage the work that only a shared, lasting database needs: over half of a small workflow's time.

Every node is still written to the real database and read back from it. The commands that the tests start as
processes of their own, and the cluster's tests, run without any of this.
"""

import sqlite3
from collections import Counter
from functools import cache

from aiida.storage.psql_dos.orm.querybuilder import joiner, main
from disk_objectstore import Container
from sqlalchemy import event
from sqlalchemy.orm import aliased


def unsynced(connection, _record):
    """This database need not survive a power cut."""
    if isinstance(connection, sqlite3.Connection):
        connection.execute("PRAGMA synchronous = OFF")


def read_rows_only_after_writing(session):
    """AiiDA reads a row again at each access, in case that another process has changed it. Here none does."""
    expire, written = session.expire, []
    session.expire_on_commit = False
    session.expire = lambda *_, **__: None

    @event.listens_for(session, "after_flush")
    def remember(*_):
        written[:] = [*session.new, *session.dirty]

    @event.listens_for(session, "after_flush_postexec")
    def forget_values(*_):
        for row in written:
            expire(row)


class OpenContainer(Container):
    """AiiDA would connect to the repository's index anew for each file."""

    def __exit__(self, *_):
        pass


def keep_the_repository_open(storage):
    container = OpenContainer(storage.get_container().get_folder())
    storage.get_container = lambda: container


def share_aliases_among_queries():
    """Setting up an alias of a table takes longer than a query. Within one query, they stay distinct."""
    used, build = Counter(), main.SqlaQueryBuilder._build
    numbered = cache(lambda table, _number: aliased(table))

    def next_alias(table, *arguments, **keywords):
        if arguments or keywords or not isinstance(table, type):
            return aliased(table, *arguments, **keywords)
        used[table] += 1
        return numbered(table, used[table])

    def build_from_the_first_alias(builder, data):
        used.clear()
        return build(builder, data)

    main.aliased = joiner.aliased = next_alias
    main.SqlaQueryBuilder._build = build_from_the_first_alias


def build_each_query_once():
    """A process asks for its own links at each change of its state."""
    built = {}

    def get_query(builder, data):
        key = builder.get_session(), repr(data)
        if key not in built:
            built[key] = builder._build(data)
        return built[key]

    main.SqlaQueryBuilder.get_query = get_query


def hasten(storage):
    read_rows_only_after_writing(storage.get_session())
    keep_the_repository_open(storage)
    share_aliases_among_queries()
    build_each_query_once()
