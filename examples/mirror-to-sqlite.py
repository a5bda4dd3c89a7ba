#!/usr/bin/env python3
"""Keeps a SQLite copy of one database up to date, from the feed of changes.

usage: mirror-to-sqlite.py DATABASE FILE

Each set becomes a table when its first entry arrives. The position is stored in the same SQLite
transaction as the changes before it, so the program may be killed and started again at any time.
"""
import json
import sqlite3
import subprocess
import sys
from typing import Any, Optional

POSITION_LOST = 3  # the exit status of fwaudit
POSITION_TABLE = '"feed position"'  # No set can have this name.
Change = dict[str, Any]


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def list_tables(copy: sqlite3.Connection) -> list[str]:
    rows = copy.execute("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE '% %'")
    return [name for (name,) in rows]


def read_position(copy: sqlite3.Connection) -> Optional[str]:
    row = copy.execute(f"SELECT position FROM {POSITION_TABLE}").fetchone()
    return row[0] if row else None


def commit(copy: sqlite3.Connection, position: Optional[str]) -> None:
    """Commits the changes with their position, or with None to ask for a new snapshot."""
    copy.execute(f"DELETE FROM {POSITION_TABLE}")
    if position:
        copy.execute(f"INSERT INTO {POSITION_TABLE} VALUES (?)", [position])
    copy.execute("COMMIT")


def store_entry(copy: sqlite3.Connection, change: Change) -> None:
    table = quote(change["set"])
    entry = change["after"]
    columns = ", ".join(map(quote, entry))
    copy.execute(f"CREATE TABLE IF NOT EXISTS {table} (_record INTEGER PRIMARY KEY, {columns})")
    values = [json.dumps(value) if isinstance(value, list) else value for value in entry.values()]
    # A second PUT or a lost one would be a fault of the feed, so neither is passed over.
    copy.execute(f"INSERT INTO {table} VALUES (?{', ?' * len(values)})", [change["record"], *values])


def apply(copy: sqlite3.Connection, change: Change) -> bool:
    """Applies one object of the feed. Returns False if only a new snapshot can follow it."""
    action = change["action"]
    if action == "SNAPSHOT_BEGIN":
        for table in list_tables(copy):
            copy.execute(f"DROP TABLE {quote(table)}")
    elif action in ("SNAPSHOT", "PUT", "UPDATE", "DELETE"):
        if "set" not in change or not ("before" in change or "after" in change):
            return True  # Its database is gone. If that was ours, a later object says so.
        if "before" in change:
            sql = f"DELETE FROM {quote(change['set'])} WHERE _record = ?"
            if copy.execute(sql, [change["record"]]).rowcount != 1:
                raise LookupError(f"the copy lacks the entry of {change}")
        if "after" in change:
            store_entry(copy, change)
    elif action in ("ERASE", "PURGE") and "sets" in change:
        for table in set(change["sets"]) & set(list_tables(copy)):
            copy.execute(f"DELETE FROM {quote(table)}")
    elif action in ("PURGE", "RESTORE", "RESTRUCTURE"):
        return False
    return True


def follow(copy: sqlite3.Connection, database: str) -> int:
    """Runs fwaudit once. Returns its exit status, or POSITION_LOST if a snapshot is needed."""
    position = read_position(copy)
    start = ["--from", position] if position else ["--snapshot"]
    command = ["fwaudit", "--follow", "--json", "--heartbeat", "10", "--database", database, *start]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as feed:
        assert feed.stdout
        for line in feed.stdout:
            if not line.endswith(b"\n"):
                break  # fwaudit was killed in the middle of it.
            change = json.loads(line)
            if not copy.in_transaction:
                copy.execute("BEGIN IMMEDIATE")
            if not apply(copy, change):
                feed.terminate()
                return POSITION_LOST
            # Readers of the copy see only whole transactions, and only a whole snapshot.
            if "position" in change and change.get("last", True):
                commit(copy, change["position"])
    return feed.returncode


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    copy = sqlite3.connect(sys.argv[2], isolation_level=None, timeout=60)
    copy.execute("PRAGMA journal_mode = WAL")
    copy.execute("PRAGMA synchronous = NORMAL")  # What a power cut loses, the feed repeats.
    copy.execute(f"CREATE TABLE IF NOT EXISTS {POSITION_TABLE} (position TEXT)")
    while (status := follow(copy, sys.argv[1])) == POSITION_LOST:
        if copy.in_transaction:
            copy.execute("ROLLBACK")
        copy.execute("BEGIN IMMEDIATE")
        commit(copy, None)
    return 1 if status else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
