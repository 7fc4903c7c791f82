"""Ways for a store to fail while the daemon runs."""

import sqlite3
from contextlib import closing, contextmanager

from governor.store.database import Database


@contextmanager
def locked(rig, folder=None):
    file = (folder or rig.folder / "state") / "governor.db"
    with closing(sqlite3.connect(file, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def failing(monkeypatch, error, backlog_too=False):
    def write(db, *arguments, real=Database.write, **options):
        if backlog_too or "backlog" not in db._db.execute("PRAGMA database_list").fetchone()[2]:
            raise error
        real(db, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Database, "write", write)
        yield
